"""Fields as other programs write them, and one format's keys in another's file."""

import pytest
from builders import msp

from mzlore.kb.formats.record import records_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.formats.spectrum_writer import write_spectra


@pytest.fixture
def read(write, tmp_path):
    """The one record of a text, which must also survive an export."""

    def read(text):
        [record] = records_of(read_spectra(write("in.txt", text), strict=True).records)
        for name in ("again.msp", "again.mgf"):
            write_spectra([record], tmp_path / name)
            [again] = records_of(read_spectra(tmp_path / name).records)
            for column in ("name", "adduct", "polarity", "charge", "ri", "precursor_mz"):
                assert getattr(again, column) == getattr(record, column)
        return record

    return read


def mgf(*lines):
    return "\n".join(["BEGIN IONS", *lines, "50 10", "END IONS", ""])


@pytest.mark.parametrize(
    ("lines", "ri"),
    [
        ("RI: p=1547/7/100 n=1086/3/100 s=1099/2/100", 1099),
        ("RI: StdPolar=1547 StdNP=1086", 1086),
        ("RI: StdNP=1086\nRI: SemiStdNP=1099", 1099),
        ("RI: Standard polar: 1547; Semi-standard non-polar: 1099,5", 1099.5),
        ("RI: 1547 (DB-Wax), 1099 (DB-5)", 1099),
        ("RI: DB-Wax 1547, HP-5MS 1099", 1099),
        ("RI: 1547 (polar)", None),
        ("RI: Any=1099", 1099),
        ("RI: 1099/2/100", 1099),
        ("RI: 1,099", 1099),
        ("RI: 1099\nRI: 1200", 1099),
        ("RI_StdPolar: 1547\nRI_StdNP: 1086\nRI_SemiStdNP: 1099", 1099),
        ("Retention index (polar): 1547", None),
        ("Synon: RI: 986,97", 986.97),
        ("Comments: |RI:1586.2|", 1586.2),
        ('Comments: "retention index=StdPolar=1547 SemiStdNP=1099"', 1099),
        ("AC$CHROMATOGRAPHY: KOVATS_RTI 763.5", 763.5),
        ("AC$CHROMATOGRAPHY: NAPS_RTI 1236", None),
    ],
)
def test_retention_indices(read, lines, ri):
    assert read(f"Name: a\n{lines}\nNum Peaks: 1\n50 10\n").ri == ri


@pytest.mark.parametrize(
    ("lines", "adduct", "polarity", "charge"),
    [
        ("CHARGE=1-, 2- and 3-", None, "negative", None),
        ("CHARGE=2+ 3+", None, "positive", None),
        ("CHARGE=1+ and 1-", None, None, None),
        ("CHARGE=2,3", None, None, None),
        ("CHARGE=-", None, "negative", None),
        ("CHARGE=++", None, "positive", 2),
        ("CHARGE=\N{MINUS SIGN}2", None, "negative", -2),
        ("CHARGE=0+", None, None, None),
        ("CHARGE=2+ and 3+|ION=[M+3H]3+", "[M+3H]3+", "positive", 3),
        ("ION=M-H|CHARGE=1+", "[M-H]-", "negative", -1),
        ("ION=[M+Na]+|ADDUCT=[M+H]+", "[M+H]+", "positive", 1),
        ("IONIZATION=ESI", None, None, None),
        ("IONIZATION=ESI-|CHARGE=1", None, "negative", -1),
        ("IONIZATION=[M+?]-", None, "negative", None),
        ("ADDUCT=[M+?]+", None, "positive", None),
        ("ADDUCT=[M+Unknown]-|CHARGE=1+", "[M+Unknown]-", "negative", -1),
        ("IONMODE=[M-H]-", "[M-H]-", "negative", -1),
        ("IONMODE=ESI Negative", None, "negative", None),
        ("IONMODE=Positive ion mode", None, "positive", None),
        ("IONMODE=ESI (-)", None, "negative", None),
        ("IONMODE=-1", None, "negative", None),
        ("Precursor_type: [M-H]-", "[M-H]-", "negative", -1),
        ("MS$FOCUSED_ION: PRECURSOR_TYPE [M-H]-", "[M-H]-", "negative", -1),
    ],
)
def test_ions(read, lines, adduct, polarity, charge):
    record = read(mgf(*lines.split("|")))
    assert (record.adduct, record.polarity, record.charge) == (adduct, polarity, charge)


@pytest.mark.parametrize(
    "text",
    [
        "Name: a\nPEPMASS=191.02 500\nION=[M-H]-\nSMILES=CC=O\nNum Peaks: 1\n50 10\n",
        "Name: a\nSynon: $:04191.02\nSynon: $:03[M-H]-\nComments: SMILES=CC=O\nNum Peaks: 1\n50 10\n",
        "Name: a\nMS$FOCUSED_ION: PRECURSOR_M/Z 191.02\nIon: M-H\nCH$SMILES: CC=O\nNum Peaks: 1\n50 10\n",
        mgf("Name: a", "PrecursorMZ: 191.02", "Precursor_type: [M-H]-", "SMILES: CC=O"),
        '{"CH$NAME": "a", "precursor": 191.02, "ionization": "[M-H]-", "smiles": "CC=O", "peaks": [[50, 10]]}',
        ">compound a\n>parentmass 191.02\n>ion [M - H]-\n>smiles CC=O\n>ms2\n50 10\n",
    ],
)
def test_keys_of_another_format(read, text):
    record = read(text)
    assert (record.name, record.precursor_mz, record.adduct, record.smiles) == ("a", 191.02, "[M-H]-", "CC=O")
    assert record.synonyms == []


def test_a_block_overrules_the_files_defaults_under_any_key(read):
    record = read("CHARGE=1+\nADDUCT=[M+H]+\n" + mgf("PEPMASS=300.1 50 2+", "PRECURSORTYPE=[M+2H]2+"))
    assert (record.charge, record.adduct, record.fields) == (2, "[M+2H]2+", [("precursor intensity", "50")])


def test_a_source_is_kept_as_a_field(read):
    assert read(msp("a", Ionization="EI+")).fields == [("Ionization", "EI+")]


def test_names_that_look_the_same_are_the_same(read):
    assert read(msp("cafe\u0301\u00a0acid")).name == "caf\u00e9 acid"
