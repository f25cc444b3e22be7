"""From the paths and sheet that a user gives to files with their samples."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.text import stem
from mzlore.kb.studies.runs import Dropped, History, Member
from mzlore.kb.studies.sample_sheets import Wanted, read_sample_sheet, report_unlisted
from mzlore.kb.studies.samples import RUN_SUFFIXES, Cells, Sample, samples_from, some_of


def is_run_name(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith((*RUN_SUFFIXES, ".raw"))


def _is_converted(path: Path, beside: Sequence[Path]) -> bool:
    """A vendor's file that lies beside its conversion is the same run."""
    return path.suffix.lower() == ".raw" and any(
        is_run_name(other) and other.suffix.lower() != ".raw" and stem(other) == path.stem for other in beside
    )


def _runs_in(folder: Path) -> Iterator[Path]:
    entries = sorted(folder.iterdir())
    for path in entries:
        if path.name.startswith("."):
            continue
        if path.is_dir():
            yield from [path] if path.suffix.lower() == ".d" else _runs_in(path)
        elif is_run_name(path) and not _is_converted(path, entries):
            yield path


def find_runs(paths: Sequence[Path]) -> list[Path]:
    files = []
    for path in paths:
        if path.is_dir() and path.suffix.lower() != ".d":
            if not (inside := list(_runs_in(path))):
                raise InputError(f"{path}: holds no mzML, mzXML, netCDF, .raw or .D run")
            files += inside
        else:
            files.append(path)
    if not files:
        raise InputError("no run was given")
    return list(dict.fromkeys(Path(os.path.abspath(file)) for file in files))


@dataclass(frozen=True, slots=True)
class Arrival:
    """A file on its way into a study. `replaces` says that it may displace another run of its sample."""

    sample: Sample
    history: History
    replaces: bool = False


def without_dropped(
    hashes: Mapping[Path, str | None], members: Sequence[Member], dropped: Sequence[Dropped]
) -> dict[Path, str | None]:
    """The files, less those that were dropped from the study and not taken in again."""
    gone = {(run.stem, run.file_hash) for run in dropped}
    gone -= {(member.stem, member.run.file_hash) for member in members}
    places = {(run.path, run.file_hash) for run in dropped}
    places -= {(member.history.path, member.run.file_hash) for member in members}
    left_out = [
        file
        for file, content in hashes.items()
        if (stem(file), content) in gone or (str(file), content) in places
    ]
    if left_out:
        log.warning(
            f"dropped from the study before, so left out: {some_of(file.name for file in left_out)}; "
            "`process --include-dropped` takes them in again"
        )
    return {file: content for file, content in hashes.items() if file not in left_out}


def _recognised(
    hashes: Mapping[Path, str | None], members: Sequence[Member], replacing: bool
) -> dict[Path, Member]:
    """The member that each file is, or is a new copy of. The surest signs are tried first."""
    namesakes = defaultdict(list)
    for member in members:
        for name in {member.stem, member.sample.name}:
            namesakes[name].append(member)

    def doubt(file: Path, member: Member) -> int | None:
        same_content = hashes[file] is not None and hashes[file] == member.run.file_hash
        same_path = member.history.path == str(file)
        same_folder = member.history.path is None or Path(member.history.path).parent == file.parent
        unreadable = hashes[file] is None or member.run.state == "failed"
        only_choice = len(namesakes[stem(file)]) == 1 and (replacing or unreadable)
        signs = (same_content and same_path, same_content, same_path, same_folder, only_choice)
        return signs.index(True) if any(signs) else None

    pairs = [
        (rank, file, member)
        for file in hashes
        for member in namesakes[stem(file)]
        if (rank := doubt(file, member)) is not None
    ]
    recognised: dict[Path, Member] = {}
    claimed = set()
    for _, file, member in sorted(pairs, key=lambda pair: pair[0]):
        if file not in recognised and member.sample.name not in claimed:
            recognised[file] = member
            claimed.add(member.sample.name)
    for file in hashes.keys() - recognised.keys():
        if replacing and (unclaimed := {m.sample.name for m in namesakes[stem(file)]} - claimed):
            raise InputError(
                f"{file} could replace any of {some_of(sorted(unclaimed))}; `study drop` the one that you mean"
            )
    return recognised


def _require_no_clash(hashes: Mapping[Path, str | None], recognised: Mapping[Path, Member]) -> None:
    for file, member in recognised.items():
        if hashes[file] not in (None, member.run.file_hash) and member.run.state != "failed":
            raise InputError(
                f'{file} is not the run that the study has as "{member.sample.name}". To replace that run, '
                "give `process --replace`; to keep both, rename this file"
            )


def _new_names(files: Sequence[Path], common: Path, members: Sequence[Member]) -> dict[Path, str]:
    """A file's stem, with as much of its folder and extension as tells it from every other run."""
    twins = defaultdict(list)
    for file in files:
        twins[stem(file)].append(file)
    taken = {member.sample.name for member in members}
    stems = {member.stem for member in members}
    names = {}
    for file in files:
        others = [other for other in twins[stem(file)] if other != file]
        name = file.name if any(other.parent == file.parent for other in others) else stem(file)
        folders = list(file.parent.parts[1:])
        if any(other.parent != file.parent for other in others):
            for _ in file.parent.relative_to(common).parts:
                name = f"{folders.pop()}/{name}"
        while name in taken or name in stems:
            name = f"{folders.pop()}/{name}" if folders else f"{name} (2)"
        if name != stem(file):
            log.warning(f'{file.name} shares its name with another run, so its sample is "{name}"')
        taken.add(name)
        names[file] = name
    return names


def _report_copies(
    names: Mapping[Path, str], hashes: Mapping[Path, str | None], members: Sequence[Member]
) -> None:
    owners = {member.run.file_hash: member.sample.name for member in members}
    copies = [
        f"{name} and {owner}"
        for file, name in names.items()
        if hashes[file] and (owner := owners.setdefault(hashes[file], name)) != name
    ]
    if copies:
        log.warning(f"these are copies of one run, and count as two samples: {some_of(copies)}")


def _sheet_rows(sheet: Path, names: Mapping[Path, str], members: Sequence[Member]) -> dict[Path, Cells]:
    """The study's other samples are looked for too, so that their rows go to no namesake."""
    wanted = [Wanted(name, str(file)) for file, name in names.items()]
    given = set(names.values())
    others = [Wanted(m.sample.name, m.file) for m in members if m.sample.name not in given]
    rows = read_sample_sheet(sheet, wanted + others, "runs")[: len(wanted)]
    if all(row is None for row in rows):
        raise InputError(f'{sheet.name}: names none of the runs, which are like "{wanted[0].name}"')
    report_unlisted(wanted, rows)
    return {file: row for file, row in zip(names, rows, strict=True) if row is not None}


def _report_bare(new: Sequence[Sample], members: Sequence[Member]) -> None:
    bare = [sample.name for sample in new if not any(sample.class_key[:3])]
    if bare and any(any(member.sample.class_key[:3]) for member in members):
        log.warning(
            f"{len(bare)} new runs, such as {bare[0]}, have no species, organ or group; give --samples"
        )


def describe_runs(
    hashes: Mapping[Path, str | None], sheet: Path | None, members: Sequence[Member], replacing: bool
) -> dict[Path, Arrival]:
    """Each run's sample: from the sheet, else as the study already knows it, else grouped by subfolder.

    A run is known by its content and its file's name together. An unreadable file has no hash.
    """
    if not hashes:
        return {}
    recognised = _recognised(hashes, members, replacing)
    if not replacing:
        _require_no_clash(hashes, recognised)
    common = Path(os.path.commonpath([file.parent for file in hashes]))
    new = _new_names([file for file in hashes if file not in recognised], common, members)
    _report_copies(new, hashes, members)
    names = {file: new.get(file) or recognised[file].sample.name for file in hashes}
    cells: dict[Path, Cells] = {
        file: {"group": "/".join(file.parent.relative_to(common).parts)} for file in new
    }
    cells |= _sheet_rows(sheet, names, members) if sheet else {}
    samples = dict(zip(cells, samples_from([(names[file], cells[file]) for file in cells]), strict=True))
    if not sheet:
        _report_bare(list(samples.values()), members)
    arrivals = {file: Arrival(samples[file], History(str(file))) for file in new}
    overruled = []
    for file, member in recognised.items():
        offered = samples.get(file, member.sample)
        sample = member.history.corrected(offered, member.sample) if file in samples else offered
        arrivals[file] = Arrival(sample, replace(member.history, path=str(file)), replacing)
        overruled += [sample.name] * (sample != offered)
    if overruled:
        log.warning(f"what `study edit` corrected stays, though the sheet differs: {some_of(overruled)}")
    return {file: arrivals[file] for file in hashes}
