"""What kind of injection a word means: as a type, or as the name of a group."""

import re

from mzlore.kb.formats.text import narrowed

TYPES = ("sample", "qc", "blank", "standard", "markers", "null")
# In order of precedence: a "QC blank" is a blank, and an "RI standard" holds markers.
_WORDS = {
    "blank": {"blank", "blanks", "blk", "solvent", "wash"},
    "markers": {"markers", "marker", "ri", "alkane", "alkanes", "fame", "fames", "ladder"},
    "qc": {"qc", "qcs", "pqc", "sqc", "pool", "pools", "pooled", "quality"},
    "standard": {"standard", "standards", "std", "stds", "calibration", "calibrant", "calibrator", "cal"},
    "null": {"null", "13c"},
    "sample": {"sample", "samples", "analyte", "subject", "specimen", "study", "biological", "experimental"}
    | {"animal", "plant", "culture", "environmental", "food"},  # ReDU's
}
_NOT_STATED = {"unknown", "unk", "unkn"}  # what instruments write unless they are told more
_RUN_TOGETHER = re.compile(
    r"(?<=[a-z])(?=blanks?$|control$|standard$|sample$|run$)|(?<=^qc)(?=pool)|(?<=pooled)(?=qc)"
)
# A group may be called "standard" (a diet), "null" (a genotype) or "blank gel" (a vehicle), so only these count.
_GROUPS = {
    "blank": r"(?:(?:procedural|procedure|process|processing|solvent|method|extraction|reagent|instrument|field|qc) )?"
    r"(?:blanks?|blk)(?: extraction| analysis| qc| solvent)?",
    "qc": r"(?:pool(?:ed)? )?(?:qcs?|quality control)(?: pool| samples?)?|pool|pooled",
    "markers": r"markers|ri standards?|alkanes|fames|ladder",
    "standard": r"standards|(?:std|standard) mix",
    "null": r"null runs?",
}


def _words(text: str) -> list[str]:
    """`3:DoubleBlank_2` is double, blank."""
    words = re.findall(r"13c|[^\W\d_]+", narrowed(text).casefold())
    return [part for word in words for part in _RUN_TOGETHER.split(word)]


def states_no_type(text: str) -> bool:
    return not text or (bool(words := set(_words(text))) and words <= _NOT_STATED)


def stated_type(text: str) -> str | None:
    """The type that a type column means, or None if it is not understood."""
    words = set(_words(text))
    if words & {"no", "non", "not"}:
        return None
    return next((kind for kind, known in _WORDS.items() if words & known), None)


def type_of_group(group: str | None) -> str | None:
    """The type that a group's name leaves no doubt about."""
    words = " ".join(_words(group or ""))
    return next((kind for kind, pattern in _GROUPS.items() if re.fullmatch(pattern, words)), None)
