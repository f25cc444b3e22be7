"""Which unknown to chase first. docs/bins.md defines each part.

A study counts once, however many samples it has. Its species and organs, the cells, share that one vote.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, func, select

from mzlore.kb.bins.rollup import BIOLOGICAL, Strata, current_strata
from mzlore.kb.errors import not_found
from mzlore.kb.formats.columns import TEXT, nullable
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import fetch_columns
from mzlore.kb.storage.models import assignments, bins, methods, results
from mzlore.kb.storage.provenance import digest, program_version, revision
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.quantification import BLANK_FOLD
from mzlore.kb.studies.tally import DETECTED, LOOKED_FOR, SUM
from mzlore.kb.studies.vocabulary import KINDS

DEFINITION = 2
WEIGHTS = {"occurrence": 0.15, "strength": 0.1, "specificity": 0.5, "repeat": 0.15, "quality": 0.1}
NOISE_FOLD, CLEAR_FOLD = 2, 20  # between studies; the paper calls twofold noise, and tenfold or more real
GROUP_FOLD, GROUP_SAMPLES = 2, 2
GROUP_WEIGHT = 0.4  # one study's difference between groups, as specificity
GOOD_PEAKS = {"lc": 6, "gc": 25}
BLOCK_BINS = 2000


def _grouped(keys: Array, *columns: Array) -> tuple[Array, ...]:
    unique, member = np.unique(keys, return_inverse=True)
    return unique, *(np.bincount(member, column, len(unique)).astype(np.float64) for column in columns)


def _categories(strata: Strata, stratum: Array) -> tuple[list[str], Array, Array]:
    """The species, organs and everything above them. For each, which cells are in it and which are known not to be."""
    names, inside, known = [], [], []
    for kind in KINDS:
        lineages = [strata.terms.lineage(kind, label) for label in strata.labels[kind]]
        for name in dict.fromkeys(
            name for depth in range(10) for own in lineages for name in own[depth : depth + 1]
        ):
            names.append(name)
            inside.append(np.array([name in own for own in lineages])[strata.codes[kind][stratum]])
            # A sample called "blood" is not known to be outside "plasma".
            above = set(strata.terms.lineage(kind, name)[1:])
            known.append(
                np.array([bool(own) and own[0] not in above for own in lineages])[strata.codes[kind][stratum]]
            )
    member, labelled = (
        np.array(rows, np.float32).reshape(len(names), len(stratum)).T for rows in (inside, known)
    )
    return names, member, labelled - member


def _shared(member: Array, starts: Array) -> Array:
    """Cells by categories, scaled so that each study's members of a category add up to 1."""
    sizes = np.diff(starts, append=len(member))
    return np.asarray(member / np.maximum(np.repeat(np.add.reduceat(member, starts), sizes, axis=0), 1))


def _specificity(
    frequency: Array, level: Array, looked: Array, sides: tuple[Array, Array], starts: Array
) -> tuple[Array, ...]:
    """For bins by cells: the best category, its score, and its counts of studies. `starts` are their first cells."""
    present = (frequency > 0).astype(np.float32)
    with np.errstate(divide="ignore", invalid="ignore"):
        n, seen, often, logs = (
            [matrix @ side for side in sides] for matrix in (looked, present, frequency, level)
        )
        share = [np.nan_to_num(total / count) for total, count in zip(often, n, strict=True)]
        fold = np.nan_to_num(logs[0] / seen[0] - logs[1] / seen[1])
    enriched = share[0] * np.clip((fold - np.log(NOISE_FOLD)) / np.log(CLEAR_FOLD / NOISE_FOLD), 0, 1)
    score = np.maximum(share[0] - share[1], enriched) * seen[0] / (seen[0] + 1) * n[1] / (n[1] + 1)
    fold = np.where(enriched > share[0] - share[1], np.exp(fold), 0)
    score, fold, *members = (np.pad(own, ((0, 0), (0, 1))) for own in (score, fold, *sides))
    best, rows = score.argmax(axis=1), np.arange(len(score))
    counts = (
        np.logical_or.reduceat((member.T > 0)[best] & (matrix > 0), starts, axis=1).sum(axis=1)
        for member in members
        for matrix in (present, looked)
    )
    return best, score[rows, best], *counts, fold[rows, best]


def _group_effects(strata: Strata, count: int, row: Array, stratum: Array, values: Array) -> dict[str, Array]:
    """For each bin, the group that is at least twofold above or below the rest of its study in most studies."""
    labels = [label and label.casefold() for label in strata.labels["group"]]
    named = np.array([bool(label) for label in labels], bool)[strata.codes["group"]] & strata.of_type(
        "sample"
    )
    same = np.array([labels.index(label) for label in labels], np.int64)[strata.codes["group"]]
    keep, width = named[stratum], max(len(labels), 1)
    row, stratum, values, studies = row[keep], stratum[keep], values[keep], max(len(strata.result_id), 1)
    keys, n, total = _grouped(
        (row * studies + strata.result_of[stratum]) * width + same[stratum],
        values[:, LOOKED_FOR],
        values[:, SUM],
    )
    study = np.unique(keys // width, return_inverse=True)[1]
    rest_n, rest = np.bincount(study, n)[study] - n, np.bincount(study, total)[study] - total
    tested = (n >= GROUP_SAMPLES) & (rest_n >= GROUP_SAMPLES)
    ours, theirs = total[tested] / n[tested], rest[tested] / rest_n[tested]
    pairs, tests, ups, downs = _grouped(
        (keys // width // studies * width + keys % width)[tested],
        np.ones(tested.sum()),
        ours > GROUP_FOLD * theirs,
        theirs > GROUP_FOLD * ours,
    )
    net = np.abs(ups - downs)
    best = best_of_each(pairs // width, net * net / tests + 1e-3 * (ups > downs))
    out = {name: np.zeros(count) for name in ("group", "group_net", "group_tests")}
    for name, column in zip(out, (pairs % width, ups - downs, tests), strict=True):
        out[name][pairs[best] // width] = column[best]
    return out


def compute_parts(db: Connection, strata: Strata) -> dict[str, Array]:
    """Every live bin's parts, and what filters and reasons need, as arrays for the cache."""
    described = select(
        *(c for c in bins.c if c.name != "spectrum"),
        (func.length(bins.c.spectrum) / 8).label("peaks"),
        methods.c.parameters["kind"].as_string().label("kind"),
        methods.c.name.label("method"),
    )
    rows = db.execute(described.join(methods).where(bins.c.merged_into.is_(None)).order_by(bins.c.id)).all()
    ids, count, result_of = np.array([row.id for row in rows], np.int64), len(rows), strata.result_of
    held = select(assignments.c.bin_id, assignments.c.result_id, assignments.c.tally).select_from(
        assignments.join(results)
    )
    bin_ids, result_ids, tallies = fetch_columns(
        db, held.where(results.c.current, assignments.c.bin_id.is_not(None))
    )
    owner, stratum, values = strata.spread(np.array(result_ids, np.int64), tallies)
    own_row = np.searchsorted(ids, np.array(bin_ids, np.int64))
    row, real = own_row[owner], strata.of_type(*BIOLOGICAL)

    def mean_per_tally(chosen: Array, divisor: int) -> Array:
        total, n = (np.bincount(owner[chosen], values[chosen, at], len(tallies)) for at in (SUM, divisor))
        return np.asarray(total / np.where(n > 0, n, np.nan))

    height, blank = (
        mean_per_tally(real[stratum], DETECTED),
        mean_per_tally(strata.of_type("blank")[stratum], LOOKED_FOR),
    )
    in_blanks = (
        np.bincount(own_row, ~np.isnan(blank) * np.where(height >= BLANK_FOLD * blank, -1, 1), count) > 0
    )
    seen, study = np.flatnonzero(~np.isnan(height)), np.array(result_ids, np.int64)
    seen = seen[np.lexsort((height[seen], study[seen]))]
    start, stop = (np.searchsorted(study[seen], study[seen], side) for side in ("left", "right"))
    studies = np.bincount(own_row[seen], minlength=count)
    strength = np.bincount(
        own_row[seen], (np.arange(len(seen)) - start + 1) / (stop - start), count
    ) / np.maximum(studies, 1)

    places = np.stack([result_of, strata.codes["species"], strata.codes["organ"]], 1)
    _, first, cell_of = np.unique(places[real], axis=0, return_index=True, return_inverse=True)
    cell_stratum, cell = np.flatnonzero(real)[first], np.zeros(len(real), np.int64)
    cell[real], cells, keep = cell_of, max(len(first), 1), real[stratum]
    keys, n, detected, total = _grouped(
        row[keep] * cells + cell[stratum[keep]], *(values[keep, at] for at in (LOOKED_FOR, DETECTED, SUM))
    )
    keys, n, detected, total = (column[detected > 0] for column in (keys, n, detected, total))
    names, inside, outside = _categories(strata, cell_stratum)
    starts = np.unique(result_of[cell_stratum], return_index=True)[1]
    sides = _shared(inside, starts), _shared(outside, starts)
    votes = _shared(np.ones((len(first), 1), np.float32), starts)[:, 0]
    pieces, within = [], [np.zeros((0, len(names)), bool)]
    beyond = list(within)
    for at in range(0, count, BLOCK_BINS):
        block, span = (
            rows[at : at + BLOCK_BINS],
            slice(*np.searchsorted(keys, (at * cells, (at + BLOCK_BINS) * cells))),
        )
        frequency, level = np.zeros((2, len(block), len(first)), np.float32)
        frequency.flat[keys[span] - at * cells], level.flat[keys[span] - at * cells] = (
            detected[span] / n[span],
            np.log(total[span] / detected[span]),
        )
        looked = strata.looked(block, np.array([own.kind == "gc" for own in block]))[
            :, result_of[cell_stratum]
        ] | (frequency > 0)
        pieces.append(
            (
                *_specificity(frequency, level, looked.astype(np.float32), sides, starts),
                frequency @ votes,
            )
        )
        within.append(frequency @ inside > 0)
        beyond.append(frequency @ (1 - inside) > 0)
    columns = (
        "category",
        "specificity",
        "seen_in",
        "looked_in",
        "seen_out",
        "looked_out",
        "fold",
        "evidence",
    )
    parts = {
        name: np.concatenate([np.empty(0), *(piece[at] for piece in pieces)])
        for at, name in enumerate(columns)
    }
    parts |= _group_effects(strata, count, row, stratum, values)
    net, tests = np.abs(parts["group_net"]), np.maximum(parts["group_tests"], 1)
    facts = {
        name: np.array([getattr(own, name) for own in rows], np.float64)
        for name in ("mz", "rt_s", "ri", "purity", "peaks")
    }
    good = np.array([GOOD_PEAKS[own.kind] for own in rows])
    return (
        parts
        | facts
        | {
            "bin": ids,
            "name": np.array([own.name or "" for own in rows], str),
            "method": np.array([own.method for own in rows], str),
            "eligible": (studies > 0)
            & ~in_blanks
            & np.array([not (own.artefact or own.isotope) for own in rows], bool),
            "studies": studies,
            "occurrence": np.log1p(parts["evidence"]) / np.log1p(max(parts["evidence"].max(initial=0), 1)),
            "strength": strength,
            "specificity": np.maximum(parts["specificity"], GROUP_WEIGHT * net / tests),
            "by_group": GROUP_WEIGHT * net / tests > parts["specificity"],
            "repeat": net / tests * np.maximum(net - 1, 0) / np.maximum(net, 1),
            "quality": np.minimum(facts["peaks"] / good, 1) / (1 + np.nan_to_num(facts["purity"])),
            "categories": np.array(names, str),
            "groups": np.array([label or "" for label in strata.labels["group"]], str),
            "within": np.concatenate(within),
            "beyond": np.concatenate(beyond),
        }
    )


def select_places(parts: dict[str, Array], strata: Strata, text: str, matrix: str = "within") -> Array:
    """The bins that were detected in a species, an organ or a class of them; with `beyond`, outside it."""
    names = parts["categories"].tolist()
    for kind in KINDS:
        if (term := strata.terms.term(kind, text)) in names:
            return parts[matrix][:, names.index(term)]
    if any(strata.terms.term(entry["kind"], text) == entry["term"] for entry in strata.terms.entries):
        return np.asarray((parts["studies"] > 0) & (matrix == "beyond"))
    raise not_found("species or organ", text, names)


def _reason(row: dict[str, Any], categories: list[str], groups: list[str]) -> str:
    said = []
    if row["specificity"] >= 0.1 and not row["by_group"]:
        where, counts = (
            categories[int(row["category"])],
            f"{row['seen_in']:.0f} of {row['looked_in']:.0f} stud{'y' if row['looked_in'] == 1 else 'ies'}",
        )
        elsewhere = f"{row['seen_out']:.0f} of {row['looked_out']:.0f} elsewhere"
        said.append(
            f"{row['fold']:.0f} times higher in {where} ({counts})"
            if row["fold"]
            else f"in {where} in {counts}, and {elsewhere}"
        )
    else:
        said.append(f"seen in {row['studies']} stud{'y' if row['studies'] == 1 else 'ies'}")
    if row["repeat"] >= 0.1 or (row["by_group"] and row["specificity"] >= 0.1):
        way = "higher" if row["group_net"] > 0 else "lower"
        said.append(
            f"{way} in {groups[int(row['group'])]} in {abs(row['group_net']):.0f} of {row['group_tests']:.0f} studies"
        )
    said += ["strong"] * (row["strength"] >= 0.75) + [
        "no spectrum" if not row["peaks"] else "poor spectrum"
    ] * (row["quality"] < 0.4)
    return "; ".join(said)


def ranked(parts: dict[str, Array], chosen: Array, top: int | None) -> pa.Table:
    priority = sum(weight * parts[name] for name, weight in WEIGHTS.items()) + np.zeros(len(chosen))
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(-priority[rows], kind="stable")[:top]]
    plain: Sequence[str] = [
        name for name, column in parts.items() if column.ndim == 1 and name not in ("categories", "groups")
    ]
    columns, categories, groups = (
        {name: parts[name][rows].tolist() for name in plain},
        parts["categories"].tolist(),
        parts["groups"].tolist(),
    )
    reasons = [
        _reason(dict(zip(columns, row, strict=True)), categories, groups)
        for row in zip(*columns.values(), strict=True)
    ]
    return pa.table(
        {
            "bin": parts["bin"][rows],
            "name": pa.array([name or None for name in columns["name"]], TEXT),
            "priority": priority[rows],
        }
        | {name: parts[name][rows] for name in (*WEIGHTS, "studies")}
        | {name: nullable(parts[name][rows]) for name in ("mz", "rt_s", "ri")}
        | {"method": pa.array(columns["method"], TEXT), "reason": pa.array(reasons, TEXT)}
    )


def current_parts(storage: Storage, db: Connection) -> dict[str, Array]:
    key = digest(revision(db), DEFINITION, program_version())
    return storage.cache.arrays("ranking", key, lambda: compute_parts(db, current_strata(storage, db)))


def bins_in(storage: Storage, place: str, only: bool) -> dict[int, bool]:
    """For each bin, whether it was detected in a species, an organ or a class of them; or only there."""
    with storage.read() as db:
        parts = current_parts(storage, db)
        strata = current_strata(storage, db)
    holds = select_places(parts, strata, place)
    if only:
        holds = holds & ~select_places(parts, strata, place, "beyond")
    return dict(zip(parts["bin"].tolist(), holds.tolist(), strict=True))
