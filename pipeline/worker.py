"""The work on one run. It writes data files and never touches the catalogue."""

from pathlib import Path

import numpy as np

from mzlore.kb.errors import InputError, StoreError
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.files import DataFiles
from mzlore.kb.storage.provenance import digest
from mzlore.kb.studies.runs import RunRecord

READERS = ("auto", "mzlore", "pymzml")  # of mzML
ALGORITHM = 2  # part of every run's key; raise it when stored peaks would come out differently


def failure(path: Path, method: Method, error: str, content: str | None = None) -> RunRecord:
    return RunRecord(
        run_key(content or str(path), method),
        path.name,
        content,
        method.run_parameters(),
        "failed",
        {"error": error},
    )


def require_reader(reader: str) -> str:
    if reader not in READERS:
        raise InputError(f'no reader "{reader}"; choose from {", ".join(READERS)}')
    return reader


def run_key(content: str, method: Method, reader: str = "auto") -> str:
    return digest(content, method.run_parameters(), ALGORITHM, reader)


def process_run(
    path: Path, content: str, method: Method, files: DataFiles, reader: str = "auto"
) -> RunRecord:
    """A bad file gives a failed record; only a store that cannot be written is an error."""
    from mzlore.pipeline.gc_streams import gc_peaks
    from mzlore.pipeline.lc import lc_peaks
    from mzlore.pipeline.readers import read_run
    from mzlore.pipeline.readers.suitability import require_suitable
    from mzlore.pipeline.total_ions import total_ions

    try:
        run = read_run(path, reader)
        require_suitable(run, method)
        spotted = gc_peaks(run, method) if method.kind == "gc" else lc_peaks(run, method)
    except InputError as error:
        return failure(path, method, str(error), content)
    except StoreError:
        raise
    except Exception as error:  # whatever one file provokes, the others go on
        return failure(
            path, method, f"{path.name}: could not be processed ({type(error).__name__}: {error})", content
        )
    ms1 = run.scans(1)
    detail = spotted.detail | {
        "ms1_scans": int(np.count_nonzero(run.ms_level == 1)),
        "ms2_scans": int(np.count_nonzero(run.ms_level == 2)),
        "peaks": len(spotted.peaks),
        "rt_s": [float(run.rt_s[ms1[0]]), float(run.rt_s[ms1[-1]])] if len(ms1) else None,
        "mz": [float(run.mz.min()), float(run.mz.max())] if len(run.mz) else None,
        "notes": run.notes + spotted.detail["notes"],
        "total_ions": total_ions(run),
    }
    del run
    stored = files.put(spotted.peaks), files.put(spotted.maxima)
    return RunRecord(
        run_key(content, method, reader),
        path.name,
        content,
        method.run_parameters(),
        "done" if len(spotted.peaks) else "empty",
        detail,
        *stored,
    )
