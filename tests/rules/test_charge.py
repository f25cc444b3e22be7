from builders import msp


def test_ms2analyzers_loss_is_a_difference_in_mz(mzlore, write):
    # Water leaves a doubly charged ion at 18.0106 / 2 below its precursor.
    text = "".join(
        msp(name, f"{mz} 1", PrecursorMZ=400.0, Charge=2)
        for name, mz in (("half", 390.9947), ("whole", 381.9894))
    )
    words = "scan", write("q.msp", text), "--loss", 18.0106
    assert [row["name"] for row in mzlore.rows(*words)] == ["half"]
    assert [row["name"] for row in mzlore.rows(*words, "--ignore-charge")] == ["whole"]
