"""Lipid names in any style that Goslin reads, and some older ones."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

MAX_NAME_CHARS = 120
_CHAIN = re.compile(r"\d:\d")
_LONG_NAMES = {"choline": "PC", "ethanolamine": "PE", "serine": "PS", "inositol": "PI", "glycerol": "PG"}
_REWRITES: tuple[tuple[str, Any], ...] = (
    (r"\s*;?\s*\[\d?M[^\]]*\]\d?[+-]?;?$|^.*\|", ""),  # an adduct after it; MS-DIAL's sum before it
    (r"^Cer[\[_-]A[DS]*S?\]? d(\d+:\d+)$|^Cer[\[_-]NP\]? t(\d+:\d+)$", r"Cer \1\2;O3"),
    (r"^Cer[\[_-]AP\]? t(\d+:\d+)$", r"Cer \1;O4"),
    (r"^(\w*Cer)[\[_-]ND?S\]?", r"\1"),
    (
        r"(?i)^(lyso)?-?phosphatidyl(choline|ethanolamine|serine|inositol|glycerol)",
        lambda m: "L" * bool(m[1]) + _LONG_NAMES[m[2].lower()],
    ),
    (r"^(ACar|Carn)\b", "CAR"),
    (r"(?<=:\d)-(?=\d+:\d)", "_"),
)


@dataclass(frozen=True, slots=True)
class LipidName:
    """`species` is class and sum, as `PC 34:1`. `chains` is None when the name gives only the sum."""

    species: str
    chains: tuple[str, ...] | None


@cache
def _parser() -> Any:
    from pygoslin.parser.Parser import LipidParser

    return LipidParser()


def looks_like_a_lipid(name: str | None) -> bool:
    return bool(name and _CHAIN.search(name))


@lru_cache(maxsize=65536)
def parse_lipid(name: str | None) -> LipidName | None:
    """None for a name that cannot be read. It is never guessed."""
    if not name or not looks_like_a_lipid(name) or len(name) > MAX_NAME_CHARS:
        return None
    from pygoslin.domain.LipidLevel import LipidLevel

    for old, new in _REWRITES:
        name = re.sub(old, new, name.strip())
    try:
        parsed = _parser().parse(name)
        species = parsed.get_lipid_string(LipidLevel.SPECIES)
        if parsed.lipid.info.level.value < LipidLevel.MOLECULAR_SPECIES.value:
            return LipidName(species, None)
        chains = (
            chain.to_string(LipidLevel.MOLECULAR_SPECIES)
            for chain in parsed.lipid.fa_list
            if chain.num_carbon
        )
        return LipidName(species, tuple(sorted(chains)))
    except Exception:  # Goslin raises several kinds, some of them built in
        return None
