"""Which column a key feeds. Converters carry keys from one format into another, so all formats share these."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from mzlore.kb.formats.field_values import UNSTATED, column_type
from mzlore.kb.formats.text import plain_key

_ALIASES = {
    "name": "name compoundname libraryspectrumname compound",
    "inchikey": "inchikey stdinchikey inchikeysmiles inchikeyinchi",
    "precursor_mz": "precursormz precursormass precursorionmz parentmz selectedionmz experimentalprecursormonoisotopicmz",
    "pepmass": "pepmass",
    "adduct": "adduct precursortype precursoriontype precursoradduct adduction adductname ionadduct "
    "adductionname adductionformula iontype adducttype",
    "rt_s": "rtinseconds rts rtsec rtseconds retentiontimesec retentiontimeseconds retentiontimeinseconds",
    "rt": "retentiontime rt rettime",
    "rt_min": "rtinminutes retentiontimemin retentiontimemins retentiontimeminutes rtmin rtminutes",
    "ri": "ri retentionindex kovats kovatsindex kovatsri kovatsrti kovatsretentionindex",
    "formula": "formula molecularformula chemicalformula sumformula chformula formulasmiles",
    "smiles": "smiles smilesstring smilesformula chsmiles",
    "inchi": "inchi stdinchi chiupac",
    "polarity": "ionmode polarity ionizationmode ionisationmode scanpolarity ionpolarity ionpol",
    "charge": "charge chargestate precursorcharge",
    "ms_level": "mslevel spectrumtype mstype",
    "collision_energy": "collisionenergy colenergy ce",
    "instrument_type": "instrumenttype acinstrumenttype",
    "instrument": "instrument sourceinstrument acinstrument",
    "accession": "db# accession spectrumid",
    "authors": "authors author",
    "licence": "license licence",
    "splash": "splash splashkey pksplash",
    "synonyms": "synon synonym synonyms",
    "count": "numpeaks numberofpeaks pknumpeak",
    "comment": "comment comments",
    "title": "title",
    "inchiaux": "inchiaux",
}
_COLUMN_OF = {alias: column for column, aliases in _ALIASES.items() for alias in aliases.split()}
# What these hold differs between programs: an adduct, a polarity, an m/z or an ion source.
_ION_KEYS = frozenset({"ion", "ionization", "ionisation", "ionspecies", "precursor", "precursorion"})
_TYPED_INDEX = re.compile(r"(?:ri|retentionindex|kovats|(?=semistdnp$|stdnp$|stdpolar$))(.+)")
_MASSBANK_GROUPS = ("AC$MASS_SPECTROMETRY", "AC$CHROMATOGRAPHY", "MS$FOCUSED_ION", "CH$LINK")
# NIST's programs keep these facts in synonyms, as in `Synon: $:03[M+H]+`.
_NIST_TAGS = {
    "00": "Spectrum_type", "03": "Precursor_type", "04": "PrecursorMZ", "05": "Collision_energy",
    "06": "Instrument_type", "07": "Instrument", "10": "Ionization", "11": "Ion_mode", "28": "InChIKey",
}  # fmt: skip
_TAGGED_SYNONYM = re.compile(r"\s*(?:\$:(\d\d)|(RI):)(.*)", re.DOTALL)


@lru_cache(maxsize=8192)
def column_of(key: str) -> tuple[str | None, str]:
    """The column that a key feeds, if any, and a spelling of the key that every format can hold."""
    safe = re.sub(r"[:=\s]+", " ", key).strip()
    return _COLUMN_OF.get(plain_key(key)), safe if safe[:1].isalpha() or safe[:1] == "_" else f"_{safe}"


@lru_cache(maxsize=8192)
def describes_ion(key: str) -> bool:
    return plain_key(key) in _ION_KEYS


@lru_cache(maxsize=8192)
def index_column_type(key: str) -> int | None:
    """The type of column in a key such as `RI_SemiStdNP`."""
    match = _TYPED_INDEX.fullmatch(plain_key(key))
    kind = column_type(match[1]) if match and len(match[1]) > 1 else UNSTATED
    return None if kind == UNSTATED else kind


def unwrapped(fields: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """Fields under their own keys, where MassBank's groups or NIST's synonyms hold them."""
    named = False
    for key, text in fields:
        column = column_of(key)[0]
        if column == "synonyms" and (tagged := _TAGGED_SYNONYM.match(text)):
            if inner := tagged[2] or _NIST_TAGS.get(tagged[1]):
                key, text = inner, tagged[3]
        elif "$" in key:
            group, *subtag = key.replace(":", " ").split(None, 1)
            if group.upper() == "CH$NAME":
                key = "synonym" if named else "name"
                column = "name"
            elif group.upper() in _MASSBANK_GROUPS and (
                words := [*subtag, text] if subtag else text.split(None, 1)
            ):
                key, text = words[0], "".join(words[1:])
        named = named or (column == "name" and bool(text.strip()))
        yield key, text
