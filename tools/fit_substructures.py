"""Fit the shipped substructure model, and write libraries/substructures.npz.

    python tools/fit_substructures.py SPECTRA... --without QUERIES...

Only records under an attribution licence are used, and none of a compound that is in a file of `--without`.
"""

import argparse
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.structures import SKELETON_CHARS
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.substructures.clues import clues_of
from mzlore.kb.substructures.groups import named_groups
from mzlore.kb.substructures.kinds import Kind
from mzlore.kb.substructures.learning import teachable_polarities
from mzlore.kb.substructures.lessons import Lesson, holds, lesson_arrays
from mzlore.kb.substructures.shipped import FILE, SIGNS, group_scores
from mzlore.kb.substructures.validation import FOLDS, Validation, fit_logistic, folds_of, probability_of

LICENCES = ("CC BY", "CC0", "dl-de/by-2-0")
CLUES = 100


def skeletons(records: pa.Table) -> list[str]:
    return [(key or "")[:SKELETON_CHARS] for key in records["inchikey"].to_pylist()]


def reference_arrays(lesson: Lesson, sign: int, coefficients: Array) -> dict[str, Array]:
    """Heights and coefficients as bytes."""
    panel = lesson.panels[sign]
    rows, scale = panel.references.rows, np.maximum(np.abs(coefficients).max(axis=0), 1e-9) / 127
    return {
        f"rarity{sign}": panel.references.rarity,
        f"references{sign}_data": np.round(rows.data * 255).astype(np.uint8),
        f"references{sign}_indices": rows.indices.astype(np.int32),
        f"references{sign}_indptr": rows.indptr.astype(np.int32),
        f"smiles{sign}": np.frombuffer(
            "\n".join(lesson.smiles[at] for at in panel.compound).encode(), np.uint8
        ),
        f"groups{sign}": np.round(coefficients / scale).astype(np.int8),
        f"groups_scale{sign}": scale.astype(np.float32),
    }


def clue_arrays(lesson: Lesson, sign: int, labels: Array, coefficients: Array) -> dict[str, Array]:
    taught = np.array([sign in teachable_polarities(lesson, has_it) for has_it in labels.T])
    clues = [
        clues_of(lesson, sign, labels[:, at], coefficients[:, at], CLUES) for at in np.flatnonzero(taught)
    ]
    return {
        f"taught{sign}": taught,
        f"clue_group{sign}": np.repeat(np.flatnonzero(taught), [len(some.column) for some in clues]),
        f"clue_column{sign}": np.concatenate([some.column for some in clues]),
        f"clue_weight{sign}": np.concatenate([some.weight for some in clues]),
        f"clue_label{sign}": np.array([label.encode() for some in clues for label in some.label]),
    }


def calibrated(lesson: Lesson, has_it: Array, scores: Array) -> tuple[Array, Validation]:
    examples = lesson.examples
    rows = np.isin(examples.polarity, teachable_polarities(lesson, has_it)) & ~examples.is_empty
    scores, compound, weight = scores[rows], lesson.compound[rows], lesson.weight[rows]
    truth, fold, probability = has_it[compound], folds_of(has_it)[compound], np.zeros(len(compound))
    for left_out in range(FOLDS):
        seen = fold != left_out
        blend = fit_logistic(scores[seen], truth[seen], weight[seen])
        probability[~seen] = probability_of(scores[~seen] @ blend[:-1] + blend[-1])
    return fit_logistic(scores, truth, weight), Validation.of(probability, truth, weight, compound)


def fitted(records: pa.Table, without: pa.Table) -> dict[str, Array]:
    unseen = {"", *skeletons(without)}
    pairs = zip(records["licence"].to_pylist(), skeletons(records), strict=True)
    records = records.filter([licence in LICENCES and key not in unseen for licence, key in pairs])
    lesson = Lesson.of(lesson_arrays(records, Kind.MSMS, "the open records"), Kind.MSMS)
    smarts = np.array([group.smarts for group in named_groups()])
    labels = holds(lesson.molecules, smarts.tolist())
    teachable = np.array([bool(teachable_polarities(lesson, has_it)) for has_it in labels.T])
    print(
        "too few examples:",
        *(group.name for group, can in zip(named_groups(), teachable, strict=True) if not can),
    )
    labels, traits = labels[:, teachable], lesson.examples.traits
    coefficients = {sign: lesson.panels[sign].coefficients(labels) for sign in SIGNS}
    centre, spread = np.nanmean(traits, axis=0), np.maximum(np.nanstd(traits, axis=0), 1e-6)
    fits = [
        calibrated(lesson, has_it, group_scores(vote, traits, centre, spread))
        for has_it, vote in zip(labels.T, lesson.unseen_votes(coefficients).T, strict=True)
    ]
    arrays = {"mass": lesson.vocabulary.mass, "role": lesson.vocabulary.role, "smarts": smarts[teachable]}
    arrays |= {"centre": centre, "spread": spread, "blend": np.array([blend for blend, _ in fits])}
    arrays["counts"] = np.array([(figures.compounds, figures.with_pattern) for _, figures in fits])
    arrays["precision"] = np.array([figures.precision for _, figures in fits], np.float32)
    arrays["recall"] = np.array([figures.recall for _, figures in fits], np.float32)
    for sign in SIGNS:
        print(f"{len(lesson.panels[sign].compound):,} compounds of polarity {sign:+d}")
        arrays |= reference_arrays(lesson, sign, coefficients[sign])
        arrays |= clue_arrays(lesson, sign, labels, coefficients[sign])
    return arrays


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spectra", nargs="+", type=Path)
    parser.add_argument("--without", nargs="+", type=Path, required=True)
    arguments = parser.parse_args()
    records, without = (
        pa.concat_tables(read_spectra(path).records for path in paths)
        for paths in (arguments.spectra, arguments.without)
    )
    np.savez_compressed(Path(__file__).parents[1] / "libraries" / FILE, **fitted(records, without))


if __name__ == "__main__":
    main()
