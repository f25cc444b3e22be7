"""Save a simulated store with every kind of stored thing, and the program's answers about it.

    PYTHONPATH=tests python tests/store/formats/make_full.py NNNN-full

0003-full was made by commit 9835cfc. Never remake an old one.
"""

import gzip
import json
import os
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from released.simulated_lab import write_lab
from released.visitor import command_line, with_numbers

from mzlore.kb.store import Store

CHANGES = """library import standards.msp --name standards -m First
library tag standards first
library import delivery.msp --name standards
library fix standards
library edit standards 2 --set rt_s=26 -m Measured
library retire standards 3
library import rough-a.msp --name rough-a
library import rough-b.msp --name rough-b
vocabulary import terms.csv
rules import rules.csv --name mine
rules tag mine first
rules import more-rules.csv --name mine
rules validate mine --library standards
structures import compounds.csv --name local
process leaf/leaf-1.mzML leaf/leaf-4.mzML --study leaf --method hilic.toml --samples leaf/samples.csv -j 1
process leaf/leaf-2.mzML leaf/blank.mzML --study leaf --method hilic --samples leaf/samples.csv -j 1
study annotate leaf --library rough-a
study annotate leaf --library standards@first
process liver --study liver --method hilic --samples liver/samples.csv --library standards@first -j 1
process gc --study gc --method gc --samples gc/samples.csv -j 1
target swath/swath-1.mzML --study swath --method lc --library standards@first -j 1
study export gc --to binbase --out sheet.xlsx
study import sheet.xlsx --study sheet
study import sheet.xlsx --study removed
study remove removed
threshold agreement --study leaf --library rough-a --library rough-b --name balance
threshold decoy --study leaf --library rough-a --fdr 0.2 --name fdr
elucidate --bin <bin 465.103> --structures local --top 3 --propose
bin name <bin 500.2> curated --confidence 1 --smiles CCO
bin artefact <bin 533.29> -m Plasticiser"""

STUDIES = ("leaf", "liver", "gc", "swath", "sheet")
QUESTIONS = [
    *(f"library show standards@{version} --details" for version in (1, 2, 3, 4, 5, "first")),
    *(f"study features {study} --details" for study in STUDIES),
    *(f"study samples {study}" for study in STUDIES),
    *(f"study runs {study}" for study in ("leaf", "gc")),
    *(f"bin history <bin {mz}>" for mz in (465.103, 500.2, 533.29, 687.71)),
    *(
        f'sql "SELECT * FROM {view} ORDER BY {order}"'
        for view, order in {
            "studies": "study",
            "samples": "study, sample",
            "runs": "study, sample",
            "features": "study, feature",
            "observations": "study, sample, feature",
            "bins": "bin",
            "records": "library, id",
            "versions": "kind, name, version",
        }.items()
    ),
    'sql "SELECT * FROM events WHERE id <= <events> ORDER BY id"',
    "library list",
    "library log standards",
    "library diff standards@first standards",
    "rules show mine",
    "rules show mine@first",
    "rules log mine",
    "structures list",
    "structures show local",
    "threshold list",
    "study list",
    "study features leaf@1",
    "study features leaf --annotation 1",
    "study annotations leaf",
    "study markers gc",
    "study targets swath",
    "bin list",
    "bin show <bin 205.097> --by study --by group",
]


def output(line):
    printed = command_line(line)
    assert printed.code == 0, f"{line}: {printed.err}"
    return printed.out


def make_answers():
    for line in CHANGES.splitlines():
        output(line)
    merged, kept, elucidated, curated = (
        int(with_numbers(f"<bin {mz}>")) for mz in (676.68, 687.71, 465.103, 500.2)
    )
    output(f"bin merge {merged} {kept}")
    with Store("store") as store:
        last_event = store.sql("SELECT max(id) AS id FROM events")["id"][0].as_py()
        lines = [with_numbers(line).replace("<events>", str(last_event)) for line in QUESTIONS]
        spectra = {number: store.bins.spectrum(number) for number in store.bins.list()["bin"].to_pylist()}
        return {
            "commands": {line: json.loads(output(f"{line} --format json")) for line in lines},
            "curated": curated,
            "merged": merged,
            "merged into": kept,
            "elucidated": elucidated,
            "candidates": store.structures.elucidation(f"bin {elucidated}").to_pylist(),
            "evidence": store.thresholds.evidence("balance", "rough-a").to_pylist(),
            "precision": store.rules.precision("mine"),
            "bin spectra": {number: [s.mz.tolist(), s.intensity.tolist()] for number, s in spectra.items()},
        }


if __name__ == "__main__":
    archive = Path(__file__).absolute().with_name(sys.argv[1])
    os.environ["MZLORE_AUTHOR"] = "fixture"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_lab(Path(folder))
        answers = make_answers()
        assert all(answers.values()) and all(answers["commands"].values())
        shutil.rmtree("store/cache", ignore_errors=True)
        shutil.make_archive(str(archive), "zip", "store")
    archive.with_suffix(".json.gz").write_bytes(gzip.compress(json.dumps(answers).encode(), mtime=0))
