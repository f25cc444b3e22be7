"""Structures that are worked out by several processes, and a library's that are cached."""

import subprocess
import sys

import pytest

from mzlore.kb.structures import describing

UNGUARDED = """
from mzlore.kb.structures import describing
print("started")
describing._processes = lambda count: 2
own, row = [], describing.structure_row
describing.structure_row = lambda text: own.append(text) or row(text)
rows = describing.structure_rows(["CCO", "CC(=O)[O-].[Na+]", "CCO", "C", "no such"])
print(own, [(text, row and row["formula"]) for text, row in sorted(rows.items())])
"""


def test_a_helper_does_its_share_for_a_script_without_a_main_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    formulas = [("C", "CH4"), ("CC(=O)[O-].[Na+]", "C2H4O2"), ("CCO", "C2H6O"), ("no such", None)]
    assert done.stdout.splitlines() == ["started", f"['CCO', 'C'] {formulas}"], done.stderr


@pytest.mark.parametrize("broken", ["executable", "module"])
def test_the_caller_does_the_share_of_a_helper_that_fails(monkeypatch, tmp_path, broken):
    monkeypatch.setattr(describing, "_processes", lambda count: 2)
    if broken == "executable":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    else:
        monkeypatch.setattr(describing, "__name__", "absent")
    rows = describing.structure_rows(["C", "CCO"])
    assert [rows[text]["formula"] for text in ("C", "CCO")] == ["CH4", "C2H6O"]


def test_a_librarys_cached_structures_follow_its_versions(store, write):
    for name, smiles in (("ethanol", "CCO"), ("methane", "C")):
        text = f"Name: {name}\nSMILES: {smiles}\nNum Peaks: 1\n{len(smiles) + 14} 100\n"
        store.libraries.import_files(write(f"{name}.msp", text), "own")
        assert store.structures.show("own") == store.structures.show("own")
    assert store.structures.show("own@1")["formula"].to_pylist() == ["C2H6O"]
    assert store.structures.show("own")["formula"].to_pylist() == ["C2H6O", "CH4"]
