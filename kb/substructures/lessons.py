"""All that can be worked out from a library before a pattern is chosen. It is cached by library version."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from mzlore.kb.chem.identity import without_derivative_groups
from mzlore.kb.chem.structures import SKELETON_CHARS, describe, largest_part, molecule, pattern
from mzlore.kb.errors import InputError
from mzlore.kb.spectra.spectrum import Array, Spectra
from mzlore.kb.storage.provenance import digest
from mzlore.kb.substructures import kinds
from mzlore.kb.substructures.features import Features, Sparse, Vocabulary
from mzlore.kb.substructures.kinds import Kind, spectra_by_kind
from mzlore.kb.substructures.neighbours import References

DEFINITION = 1  # raise it when features or models change: caches and stored models are keyed by it
COLUMNS = (*kinds.COLUMNS, "smiles", "inchikey")
MOST_REFERENCES = 8000  # of one polarity, as the work grows with the cube
MOST_MERGED = 24  # spectra of one compound and polarity
MOST_EXAMPLES = 3  # the same, for the trees
EXAMPLES_WANTED = 40_000


class WrongKindError(InputError):
    """A library has no spectra of the kind that was asked for."""


def sparse_arrays(name: str, matrix: Sparse) -> dict[str, Array]:
    return {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


def sparse_of(arrays: Mapping[str, Array], name: str, width: int) -> Sparse:
    data, indices, starts = (arrays[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
    return sparse.csr_array((data.astype(np.float32, copy=False), indices, starts), (len(starts) - 1, width))


def holds(molecules: Sequence[Any], smarts: Sequence[str]) -> Array:
    """Molecules by patterns."""
    queries = [pattern(text) for text in smarts]
    return np.array([[mol.HasSubstructMatch(query) for query in queries] for mol in molecules], bool)


@dataclass(frozen=True, slots=True)
class Panel:
    """One polarity's references, which `compound` each is, and the inverse of their kernel."""

    references: References
    compound: Array
    inverse: Array

    def coefficients(self, labels: Array) -> Array:
        """For labels given as compounds by labels."""
        own = labels[self.compound].astype(np.float32)
        return np.asarray(self.inverse @ (own - own.mean(axis=0)))


@dataclass(frozen=True)
class Lesson:
    """`examples` are a few spectra of each compound and polarity, and `compound` is the compound of each."""

    vocabulary: Vocabulary
    smiles: Sequence[str]
    examples: Features
    compound: Array
    panels: Mapping[int, Panel]

    @classmethod
    def of(cls, arrays: Mapping[str, Array], kind: Kind) -> "Lesson":
        vocabulary = Vocabulary(kind, arrays["mass"], arrays["role"])
        width = len(vocabulary.mass)
        panels = {
            sign: Panel(
                References(
                    vocabulary, arrays[f"rarity{sign}"], sparse_of(arrays, f"references{sign}", width)
                ),
                arrays[f"compound{sign}"],
                arrays[f"inverse{sign}"],
            )
            for sign in np.unique(arrays["polarity"]).tolist()
        }
        examples = Features(sparse_of(arrays, "examples", width), arrays["traits"], arrays["polarity"])
        smiles = arrays["smiles"].tobytes().decode().split("\n")
        return cls(vocabulary, smiles, examples, arrays["compound"], panels)

    @cached_property
    def molecules(self) -> list[Any]:
        return [molecule(text) for text in self.smiles]

    @cached_property
    def digest(self) -> str:
        members = [panel.compound.tolist() for panel in self.panels.values()]
        return digest(self.vocabulary.mass.tolist(), members, self.smiles)

    @cached_property
    def weight(self) -> Array:
        """Of each example, so that a compound counts once in each polarity."""
        group = 2 * self.compound + (self.examples.polarity > 0)
        return np.asarray(1 / np.bincount(group)[group])

    def unseen_votes(self, coefficients: Mapping[int, Array]) -> Array:
        """Each example's votes from the references of its polarity, without its own compound."""
        votes = np.zeros((len(self.compound), next(iter(coefficients.values())).shape[1]), np.float32)
        for sign, panel in self.panels.items():
            rows = np.flatnonzero(self.examples.polarity == sign)
            member = np.full(len(self.smiles), -1)
            member[panel.compound] = np.arange(len(panel.compound))
            votes[rows] = panel.references.votes_without_own(
                self.examples.masses[rows], member[self.compound[rows]], panel.inverse, coefficients[sign]
            )
        return votes


def _plain_structure(smiles: str, inchikey: str | None, kind: Kind) -> tuple[str, str] | None:
    """The first InChIKey block and SMILES of a compound without its counter-ions and, for EI, derivative groups."""
    plain = largest_part(smiles) if "." in smiles else smiles
    plain = without_derivative_groups(plain) if plain and kind == Kind.EI else plain
    if plain and (plain != smiles or not inchikey):
        inchikey = described.inchikey if (described := describe(plain)) else None
    return (inchikey[:SKELETON_CHARS], plain) if plain and inchikey else None


def _compounds(records: pa.Table, kind: Kind) -> tuple[Array, list[str]]:
    """Each record's compound, or -1 if it has no usable structure; and each compound's SMILES."""
    stated = list(zip(records["smiles"].to_pylist(), records["inchikey"].to_pylist(), strict=True))
    by_skeleton: dict[str, int] = {}
    numbers = {}
    smiles: list[str] = []
    for text, inchikey in dict.fromkeys(stated):
        if text and (plain := _plain_structure(text, inchikey, kind)):
            if plain[0] not in by_skeleton and molecule(plain[1]) is not None:
                by_skeleton[plain[0]] = len(smiles)
                smiles.append(plain[1].split()[0])
            numbers[text, inchikey] = by_skeleton.get(plain[0], -1)
    return np.array([numbers.get(pair, -1) for pair in stated], np.int64), smiles


def _rows_of_kind(by_kind: Mapping[Kind, Array], kind: Kind, library: str) -> Array:
    """Accurate MS/MS can also be read at unit resolution."""
    usable = [rows for its, rows in by_kind.items() if its == kind or (its, kind) == (Kind.MSMS, Kind.UNIT)]
    if not usable:
        has = " and ".join(f"{len(rows):,} {its}" for its, rows in by_kind.items()) or "no MS/MS or EI"
        raise WrongKindError(
            f"{library} is the wrong kind of library for {kind} spectra: it has {has} spectra; "
            f"learn from a library of {'EI' if kind == Kind.EI else 'MS/MS'} spectra"
        )
    return np.sort(np.concatenate(usable))


def _place_in_group(group: Array) -> Array:
    """Number the members of each group from 0, in a shuffled order that is always the same."""
    order = np.lexsort((np.random.default_rng(0).random(len(group)), group))
    place = np.empty(len(group), np.int64)
    place[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return place


def _panel_arrays(vocabulary: Vocabulary, spectra: Spectra, compound: Array, sign: int) -> dict[str, Array]:
    chosen = np.sort(
        np.random.default_rng(0).permutation(np.unique(compound[spectra.polarity == sign]))[:MOST_REFERENCES]
    )
    rows = np.flatnonzero((spectra.polarity == sign) & np.isin(compound, chosen))
    masses = vocabulary.masses(spectra.take(rows))
    references = References.of(vocabulary, masses, np.searchsorted(chosen, compound[rows]))
    arrays = {
        f"rarity{sign}": references.rarity,
        f"compound{sign}": chosen,
        f"inverse{sign}": references.inverse(),
    }
    return arrays | sparse_arrays(f"references{sign}", references.rows)


def lesson_arrays(records: pa.Table, kind: Kind, library: str) -> dict[str, Array]:
    """What `Lesson.of` takes. `library` names the records in messages."""
    spectra, by_kind = spectra_by_kind(records)
    rows = _rows_of_kind(by_kind, kind, library)
    compound, smiles = _compounds(records.select(["smiles", "inchikey"]).take(rows), kind)
    if not smiles:
        raise InputError(
            f"{library} has no structures to learn from: none of its {len(rows):,} {kind} records has a SMILES "
            "or an InChI; add them with `library edit`, or learn from another library"
        )
    group = 2 * compound + (spectra.polarity[rows] > 0)
    place = _place_in_group(group)
    kept = (compound >= 0) & (place < MOST_MERGED)
    spectra, compound, place = spectra.take(rows[kept]), compound[kept], place[kept]
    vocabulary = Vocabulary.of(spectra, compound, kind)
    shown = np.flatnonzero(place < np.clip(EXAMPLES_WANTED // (place == 0).sum(), 1, MOST_EXAMPLES))
    examples = vocabulary.features(spectra.take(shown))
    arrays = {"mass": vocabulary.mass, "role": vocabulary.role, "compound": compound[shown]}
    arrays |= {
        "traits": examples.traits,
        "polarity": examples.polarity,
        **sparse_arrays("examples", examples.masses),
    }
    arrays["smiles"] = np.frombuffer("\n".join(smiles).encode(), np.uint8)
    for sign in np.unique(spectra.polarity).tolist():
        arrays |= _panel_arrays(vocabulary, spectra, compound, sign)
    return arrays
