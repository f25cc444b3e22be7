"""Other programs' real tables. `pytest -s` prints the figures."""

import csv
import shutil
from collections import Counter

import numpy as np
import pytest
from builders import spectrum

from mzlore.kb.bins.derivative_evidence import measured_derivatives
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.formats.table_writer import write_rows
from mzlore.kb.formats.tables import read_grids
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
from mzlore.kb.studies.results import current_result
from mzlore.pipeline import import_study


def write_moved_copies(sheet, folder):
    grid = read_grids(sheet)[0]
    write_rows(
        grid[:11] + [[row[0], int(row[1]) + 20_000, *row[2:]] for row in grid[11:]], folder / "shifted.csv"
    )
    # Every other row is moved by 15 to 25 s either way. The rest make the sheet fit, and no curve follows those.
    rng = np.random.default_rng(0)
    moves = (
        rng.integers(15_000, 25_000, len(grid)) * rng.choice([-1, 1], len(grid)) * (np.arange(len(grid)) % 2)
    )
    for name, by in (("scattered", moves.tolist()), ("drifted", [6_000] * len(grid))):
        moved = [[row[0], int(row[1]) + move, *row[2:]] for row, move in zip(grid[11:], by, strict=False)]
        write_rows(grid[:11] + moved, folder / f"{name}.csv")


def test_binbase_sheets_by_spectrum_and_index_alone(data, tmp_path):
    lung, *others = sorted((data / "knowledge/binbase/studies").iterdir())
    write_moved_copies(lung, tmp_path)
    with Store(tmp_path / "others") as store:
        for file in others:
            import_study(store, file, file.stem, ignore_ids=True)
    found = []
    for last in (lung, *(tmp_path / f"{name}.csv" for name in ("drifted", "scattered", "shifted"))):
        with Store(shutil.copytree(tmp_path / "others", tmp_path / last.stem)) as store:
            import_study(store, last, last.stem, ignore_ids=True)
            assert store.bins.joining(last.stem)["fits"].to_pylist() == [last.stem != "shifted"]
            found.append(
                [
                    [row for row in store.studies.features(file.stem).to_pylist() if row["ri"]]
                    for file in (*others, last)
                ]
            )
    (*sheets, real), (*_, drifted), (*_, scattered), (*_, shifted) = found
    for sheet in (*sheets, real):
        assert len({row["bin"] for row in sheet} - {None}) == len(sheet)
    rows = [row for sheet in sheets for row in sheet]
    ids, pairs = (
        Counter(row["source_id"] for row in rows),
        Counter((row["source_id"], row["bin"]) for row in rows),
    )
    shared = [
        pairs[row["source_id"], row["bin"]] == ids[row["source_id"]]
        for row in rows
        if ids[row["source_id"]] > 1
    ]
    twins = [
        (
            own,
            [
                row
                for row in rows
                if row["source_name"].lower() == own["source_name"].lower()
                and abs(row["ri"] - own["ri"]) <= 2000
            ],
        )
        for own in real
        if own["name"]
    ]
    rejoined = [own["bin"] in [row["bin"] for row in same] for own, same in twins if same]
    old_bins = {row["bin"] for row in rows}
    links = sum(row["bin"] in old_bins for row in shifted)
    decoys = [
        row["bin"] in old_bins for row, own in zip(scattered, real, strict=True) if row["ri"] != own["ri"]
    ]
    kept = [
        row["bin"] == own["bin"] for row, own in zip(drifted, real, strict=True) if own["bin"] in old_bins
    ]
    print(f"scattered links {sum(decoys)} of {len(decoys)}; kept after a drift {sum(kept)} of {len(kept)}")
    assert np.mean(decoys) <= 24 / 475 and np.mean(kept) >= 0.9
    print(
        f"shared IDs in one bin: {sum(shared)} of {len(shared)}; "
        f"lung rejoined {sum(rejoined)} of {len(rejoined)}; shifted links {links}"
    )
    assert np.mean(shared) >= 0.99 and len(rejoined) == 119 and sum(rejoined) >= 105 and links <= 24


def test_targetsearch_metabolites_are_one_bin_each(store, data):
    folder = data / "runs/gc-targetsearch-peaklists"
    import_study(store, sorted(folder.glob("RI_*")), "s", samples=folder / "samples.txt")
    rows, listed, whole = store.studies.features("s", value="rt_s").to_pylist(), {}, []
    for row in csv.DictReader((folder / "peer_profile.csv").read_text().splitlines()):
        if row["rt_s"] not in ("", "NA"):
            listed.setdefault(row["name"], {})[f"RI_{row['sample']}"] = float(row["rt_s"])
    library = csv.DictReader((folder / "library.txt").read_text().splitlines(), delimiter="\t")
    alone, masses = 0, {row["Name"]: [float(mz) for mz in row["SEL_MASS"].split(";")] for row in library}
    for name, times in listed.items():
        # The share of TargetSearch's samples in which each bin has a peak within 0.5 s of TargetSearch's.
        shares = {
            (row["bin"], row["mz"]): np.mean([abs((row[s] or 0) - t) <= 0.5 for s, t in times.items()])
            for row in rows
            if row["bin"]
        }
        if max(shares.values()) >= 0.8:
            whole.append(max(shares, key=shares.get))
        on_its_masses = [share for (_, mz), share in shares.items() if mz in masses[name] and share > 0.2]
        alone += len(on_its_masses) == 1 and on_its_masses[0] >= 0.8
    print(f"of {len(listed)}, {len(set(whole))} are one bin, and {alone} the only bin there on their masses")
    assert len(listed) == 12 and len(set(whole)) >= 10 and alone >= 9


def test_the_papers_bin_through_the_api(store, data):
    header, *records = read_grids(data / "knowledge/binbase/binvestigate_two_bins.xlsx")[1]
    samples = [Sample(row[0], row[header.index("species")], row[header.index("organ")]) for row in records]
    # The sheet has no spectrum, so the ions that the paper names stand in.
    feature = {"mz": 130, "ri": 285825, "spectrum": spectrum({100: 1, 114: 1, 130: 10, 147: 1, 204: 1})}
    store.studies.add(
        "paper", "binbase", samples, [feature], [[float(row[header.index("intensity")]) for row in records]]
    )
    rows = {row["organ"]: row for row in store.bins.occurrence(1, ["organ"]).to_pylist()}
    ratio = rows["intestine and feces"]["mean_intensity"] / rows["serum and plasma"]["mean_intensity"]
    print(f"faecal matter over serum and plasma: {ratio:.2f}")
    assert sum(row["samples"] for row in rows.values()) == 44_128 and ratio == pytest.approx(4.7, abs=0.1)


@pytest.mark.parametrize(
    ("pattern", "rows", "samples", "spectra"),
    [
        ("msdial/height_canopus.txt.gz", 295, None, True),
        ("msdial/height_v5.2_short.txt", 31, 6, None),
        ("msdial/height_wide_msms.txt", 21, 6, True),
        ("mzmine/mzmine3.9.0.csv", 143, 11, 141),
        ("mzmine/mzmine4.5.37.*", 108, 4, 80),
        ("mztab_m/MTBLS263.mztab", 19, 6, 0),
        ("mztab_m/StandardMix*", 196, None, 0),
        ("mztab_m/gcxgc*", 2, None, 0),
        ("mztab_m/lipidomics*", 4, 1, 0),
        ("mztab_m/msdial_gcms*", 486, 6, 0),
        ("mztab_m/msdial_lcmsms*", 3041, None, 0),
        ("chromatof/Sample*", None, 3, True),
    ],
)
def test_exports_of_other_programs(store, data, tmp_path, pattern, rows, samples, spectra):
    done = import_study(store, sorted((data / "knowledge/exports").glob(pattern)), "s")
    written = store.studies.write_spectra("s", tmp_path / "s.msp")
    print(done, written)
    assert done.features == (rows or done.features) and done.samples == (samples or done.samples)
    assert spectra is None or (written > 0 if spectra is True else written == spectra)
    assert store.sql("SELECT count(*) AS n FROM observations WHERE height > 0")["n"][0].as_py() > 0


def test_a_sheet_without_times_is_named_by_its_indices(store, data):
    store.libraries.import_files(data / "knowledge/binbase/fiehn_binbase_msdial.msp.gz", "fiehn")
    import_study(store, data / "knowledge/binbase/studies/mx255530_mouse_serum.xlsx", "s")
    store.studies.annotate("s", ["fiehn"])
    index = {row["id"]: row["ri"] for row in store.libraries.show("fiehn").to_pylist()}
    hits = store.studies.features("s", details=True).to_pylist()
    rows = [row for row in hits if row["record"] and row["evidence"] != "isomer"]
    gaps = [abs(row["ri"] - index[row["record"]]) for row in rows]
    print(f"{len(rows)} names, the furthest {max(gaps):.0f} index units from its record")
    assert len(rows) > 100 and max(gaps) < 30_000


def test_derivatives_in_a_sheet_are_no_isomers(store, data):
    import_study(store, data / "knowledge/binbase/studies/mx69088_hepg2.xlsx", "s")
    table = current_result(store.storage, "s").table()
    names, method = table.features["source_name"].to_pylist(), current_result(store.storage, "s").method
    pairs = measured_derivatives(Signatures.of_table(table), table.height, method)
    assert [(names[pair.first], names[pair.later]) for pair in pairs] == [
        ("hexose-6-phosphate", "glucose-6-phosphate")
    ]
