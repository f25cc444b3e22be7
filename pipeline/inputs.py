"""From the paths and sheet that a user gives to files with their samples."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.text import stem
from mzlore.kb.studies.samples import RUN_SUFFIXES, Sample, read_sample_sheet, sample_from, sample_key


def is_run_name(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(RUN_SUFFIXES)


def _runs_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir():
            yield from [path] if path.suffix.lower() == ".d" else _runs_in(path)
        elif is_run_name(path):
            yield path


def find_runs(paths: Sequence[Path]) -> list[Path]:
    files = []
    for path in paths:
        if path.is_dir() and path.suffix.lower() != ".d":
            if not (inside := list(_runs_in(path))):
                raise InputError(f"{path}: holds no mzML, mzXML, netCDF or .D run")
            files += inside
        else:
            files.append(path)
    if not files:
        raise InputError("no run was given")
    return list(dict.fromkeys(Path(os.path.abspath(file)) for file in files))


def describe_runs(
    paths: Sequence[Path], sheet: Path | None, known: Mapping[str, Sample]
) -> dict[Path, Sample]:
    """Each run's sample: from the sheet, else as the study already knows it, else grouped by subfolder."""
    files, rows = find_runs(paths), read_sample_sheet(sheet) if sheet else {}
    common = Path(os.path.commonpath([file.parent for file in files]))
    by_stem: dict[str, list[Path]] = {}
    for file in files:
        by_stem.setdefault(stem(file), []).append(file)
    samples: dict[Path, Sample] = {}
    for file in files:
        name = stem(file)
        folder = file.parent.relative_to(common).as_posix().removeprefix(".")
        key = sample_key(name)
        if twins := [other for other in by_stem[name] if other != file]:
            name = file.name if any(twin.parent == file.parent for twin in twins) else name
            name = (
                f"{folder}/{name}" if folder and any(twin.parent != file.parent for twin in twins) else name
            )
            log.warning(f'{file.name} shares its name with another run, so its sample is "{name}"')
        if key in rows:
            samples[file] = sample_from(name, rows[key])
        else:
            samples[file] = known.get(name) or sample_from(name, {"group": folder})
    unlisted = [file.name for file in files if sheet and sample_key(stem(file)) not in rows]
    if sheet and len(unlisted) == len(files):
        raise InputError(
            f'{sheet.name}: names none of the runs; it has "{next(iter(rows))}" where the runs are like "{files[0].name}"'
        )
    bare = [own.name for own in samples.values() if own.name not in known and not any(own.class_key[:3])]
    if bare and not sheet and any(any(own.class_key[:3]) for own in known.values()):
        log.warning(
            f"{len(bare)} new runs, such as {bare[0]}, have no species, organ or group; give --samples"
        )
    if unlisted:
        log.warning(f"not in the sample sheet: {', '.join(unlisted[:10])}{', ...' * (len(unlisted) > 10)}")
    return samples
