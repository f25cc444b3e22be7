"""Save a small simulated store of today's format: `python tests/store/make_fixture.py`. Never remake an old one."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from mzlore.cli.main import run
from mzlore.kb.storage.schema import known_formats
from mzlore.pipeline.simulate.compounds import Compound
from mzlore.pipeline.simulate.instrument import Instrument, simulate_run

COMMANDS = """library import standards.msp --name standards
library import more.msp --name standards
process runs --study simulated --method lc --library standards --jobs 1
bin name 1 alpha
store check"""


def forget_folder(folder):
    """Runs remember where their files were, which is of no use on another machine."""
    with closing(sqlite3.connect("store/catalog.sqlite", isolation_level=None)) as db:
        db.execute("UPDATE study_runs SET facts = replace(facts, ?, '')", [f"{folder}/"])
        db.execute("VACUUM")


if __name__ == "__main__":
    archive = Path(__file__).absolute().parent / "formats" / known_formats()[-1]
    os.environ["MZLORE_AUTHOR"] = "fixture"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("runs").mkdir()
        Path("standards.msp").write_text("Name: alpha\nPrecursorMZ: 200\nNum Peaks: 2\n50 10\n80 100\n")
        Path("more.msp").write_text("Name: beta\nPrecursorMZ: 300\nNum Peaks: 1\n90 100\n")
        compounds = [Compound("alpha", 200, 20, 1e5, 4, 0), Compound("beta", 300, 40, 2e5, 4, 0)]
        for seed in range(2):
            simulate_run(
                f"runs/{seed}.mzML", compounds, Instrument("ms1", 60, spikes=5, background_ions=0), seed
            )
        for line in COMMANDS.splitlines():
            assert run(["--store", "store", *line.split()]) == 0, line
        forget_folder(Path.cwd())
        shutil.rmtree("store/cache", ignore_errors=True)
        shutil.make_archive(str(archive), "zip", "store")
