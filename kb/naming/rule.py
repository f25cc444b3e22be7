"""The rule that turns a bin's live claims into its name, whatever their order. docs/names.md states it."""

from collections.abc import Sequence
from dataclasses import dataclass

from mzlore.kb.chem.identity import plain_name, skeletons
from mzlore.kb.naming.claims import Kind, Source, Voice

_ORDER = {source.value: place for place, source in enumerate(Source)}
WEAKEST = 5  # stands for a missing confidence


@dataclass(frozen=True, slots=True)
class Name:
    """`named_by` is the source that won."""

    name: str | None = None
    inchikey: str | None = None
    smiles: str | None = None
    confidence: int | None = None
    probability: float | None = None
    named_by: str | None = None


@dataclass(frozen=True, slots=True)
class Reading:
    """The voices that mean one compound, strongest first."""

    voices: Sequence[Voice]

    @property
    def first(self) -> Voice:
        return self.voices[0]

    @property
    def strength(self) -> tuple[object, ...]:
        """Lower is stronger. Studies that agree count together, however they spell the name."""
        standing = _standing(self.first)
        times = sum(voice.times for voice in self.voices if _standing(voice) == standing)
        return (*standing, -times, *_strength(self.first))

    @property
    def name(self) -> Name:
        """The strongest voice's words. Others that agree add their structure, confidence and probability."""
        first = self.first
        agreeing = [first] if first.source == Source.CURATOR else self.voices
        structure = next((voice for voice in agreeing if voice.inchikey or voice.smiles), first)
        return Name(
            first.name,
            structure.inchikey,
            structure.smiles,
            min((voice.confidence for voice in agreeing if voice.confidence), default=None),
            None
            if first.source == Source.SHEET
            else max(
                (voice.probability for voice in agreeing if voice.probability is not None), default=None
            ),
            first.source,
        )


def _standing(voice: Voice) -> tuple[int, bool, int]:
    return (
        _ORDER[voice.source],
        voice.source == Source.CURATOR and not voice.at_home,
        voice.confidence or WEAKEST,
    )


def _strength(voice: Voice) -> tuple[object, ...]:
    words = voice.name or "", voice.inchikey or "~", voice.smiles or "~", voice.record_key or ""
    return (*_standing(voice), -voice.times, -(voice.probability or 0), *words)


def _marks(voice: Voice) -> set[str]:
    """Two voices that share one of these mean the same compound."""
    names = {plain_name(name) for name in (voice.name or "", *(voice.synonyms or "").splitlines()) if name}
    return (names | skeletons(voice.inchikey, voice.smiles)) or {""}


def by_compound(voices: Sequence[Voice]) -> list[list[Voice]]:
    if len(voices) == 1:
        return [list(voices)]
    groups: list[tuple[set[str], list[Voice]]] = []
    for voice in voices:
        marks, members = _marks(voice), [voice]
        for group in [group for group in groups if group[0] & marks]:
            groups.remove(group)
            marks, members = marks | group[0], group[1] + members
        groups.append((marks, members))
    return [members for _, members in groups]


def is_rejected(group: Sequence[Voice]) -> bool:
    return any(voice.kind == Kind.REJECTION for voice in group)


def readings(voices: Sequence[Voice]) -> list[Reading]:
    """The compounds that have a claim good enough to name the bin, strongest first. More than one is a conflict."""
    candidates_aside = [voice for voice in voices if voice.kind != Kind.CANDIDATE]
    standing = [
        Reading(sorted(group, key=_strength))
        for group in by_compound(candidates_aside)
        if not is_rejected(group)
    ]
    return sorted(standing, key=lambda reading: reading.strength)
