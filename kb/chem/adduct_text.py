"""The grammar of a written adduct.

ion    = "[" body "]" [charge] | body [charge]     round and curly brackets will do too
body   = [count] ("M" | "Cat" | "An") {label} [carrier] {term}
term   = ("+" | "-") [count] group                 a formula, a short name, `e` or `i`
charge = "2+" | "+2" | "++"                        perhaps bracketed, or with a radical's dot
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mzlore.kb.chem.formula import Formula, formula_or_none
from mzlore.kb.chem.formula_text import BARE_LABEL
from mzlore.kb.chem.notation import is_enclosed, plain_notation
from mzlore.kb.errors import InputError

MAX_CHARS = 200
MAX_CHARGE = 99
# Our spelling of a group, its formula, and other names for it. Letter case does not matter.
_GROUPS = (
    ("ACN", "C2H3N", "mecn ch3cn acetonitrile"),
    ("CH3COO", "C2H3O2", "oac aco acetate ch3co2"),
    ("CH3COOH", "C2H4O2", "hac hoac acoh aceticacid"),
    ("CH3COONa", "C2H3NaO2", "naac naoac"),
    ("CH3COONH4", "C2H7NO2", "nh4ac nh4oac"),
    ("CH3OH", "CH4O", "meoh methanol"),
    ("CF3COO", "C2F3O2", "trifluoroacetate"),
    ("C6H10O5", "C6H10O5", "hex hexose"),
    ("C6H10O4", "C6H10O4", "dhex deoxyhexose"),
    ("C5H8O4", "C5H8O4", "pent pentose"),
    ("DMSO", "C2H6OS", ""),
    ("FA", "CH2O2", "hfa formicacid"),
    ("HCOO", "CHO2", "formate ofo"),
    ("HCOONa", "CHNaO2", "nafa naformate"),
    ("H2O", "H2O", "water h20"),  # a zero for the O is common in GNPS and MoNA
    ("IsoProp", "C3H8O", "ipa iproh isopropanol"),
    ("TEA", "C6H15N", "et3n"),
    ("TFA", "C2HF3O2", ""),
    ("NH4", "H4N", "ammonium"),
    ("NH3", "H3N", "ammonia"),
    *((name, name, "") for name in ("H", "Li", "Na", "K", "Cl", "Br", "HCOOH", "CO2")),
)
_GROUP_NAMED = {
    name: (spelling, formula)
    for spelling, formula, others in _GROUPS
    for name in (spelling.lower(), *others.split())
}
_RADICALS = {"Ac": "C2H3O", "Me": "CH3", "Et": "C2H5", "Bu": "C4H9", "Ph": "C6H5", "TMS": "C3H9Si"}
_RADICAL = re.compile(f"(?:{'|'.join(_RADICALS)})(?![a-z])")
# In a negative ion these name the acid if a proton is taken off too, and otherwise its anion.
_ACID_OR_ANION = {"FA": ("FA", "HCOO"), "TFA": ("TFA", "CF3COO"), "Ac": ("CH3COOH", "CH3COO")}
_CATIONS = dict.fromkeys(("H", "D", "Li", "Na", "K", "Rb", "Cs", "Ag", "H4N"), 1) | {"Mg": 2, "Ca": 2}
_LEAVING_ANIONS = frozenset({"Cl", "Br", "CHO2", "C2H3O2", "HO"})
_ANIONS = _LEAVING_ANIONS | {
    "[37Cl]",
    "[35Cl]",
    "[81Br]",
    "[79Br]",
    "F",
    "I",
    "NO3",
    "HO4S",
    "C2F3O2",
    "CHO3",
}

_SIGNS = r"\d{0,2}[+-]|[+-]\d{1,2}|\+{2,9}|-{2,9}"
_AFTER_BRACKET = re.compile(rf"(.*[\])}}])\^?[.*]?\^?(?:({_SIGNS})|\(({_SIGNS})\))?[.*]?")
_SET_APART = re.compile(rf"(.*?)(?:(?:[;,^]|(?<![+-]) (?=\d))({_SIGNS})| ?[\[(]({_SIGNS})[\])])[.*]?")
_TRAILING = re.compile(r"(.*?)[.*]?(\+*|-*)[.*]?")
_LABEL = r"\(?(\d{0,2})(C13|C14|N15|O17|O18|S34|Cl37|Br81|(?<=\d)H2|(?<=\d)D)\)?"  # Skyline and mummichog
_BODY = re.compile(
    rf"(?P<count>[1-9]\d?)?(?P<core>(?i:cation|cat|anion|an|m))(?P<labels>(?:{_LABEL})*+)"
    r"(?P<carrier>H\d?|Li|Na|K|NH4|Cl)?(?P<terms>(?:[+-][^+-]+)*+)"
)
_TERM = re.compile(rf"([+-])(?:(?!{BARE_LABEL})([1-9]\d?)\*?)?([^+-]+)")
_ENDS_IN_CHARGE = re.compile(rf"[\])][.*]?({_SIGNS})[.*]?$")


@dataclass(frozen=True, slots=True)
class Term:
    """A group that is gained, or lost if `times` is negative."""

    times: int
    spelling: str
    atoms: Formula

    def __str__(self) -> str:
        return (
            f"{'+' if self.times > 0 else '-'}{abs(self.times) if abs(self.times) > 1 else ''}{self.spelling}"
        )


@dataclass(frozen=True, slots=True)
class WrittenIon:
    """`own_charge` is that of a `Cat` or `An`. `charge` is 0 while it is not known."""

    molecules: int
    own_charge: int
    labels: str
    terms: tuple[Term, ...]
    charge: int

    @property
    def change(self) -> Formula:
        gained = sum((term.atoms * term.times for term in self.terms), Formula())
        return gained + _label_change(self.labels) * self.molecules

    def __str__(self) -> str:
        count = self.molecules if self.molecules > 1 else ""
        charge = f"{abs(self.charge) if abs(self.charge) > 1 else ''}{'+' if self.charge > 0 else '-'}"
        return f"[{count}M{self.labels}{''.join(str(t) for t in self.terms if t.spelling != 'e')}]{charge}"


def _label_change(labels: str) -> Formula:
    """`6C13` swaps six carbons for their isotope."""
    change = Formula()
    for count, label in re.findall(_LABEL, labels):
        element = label.rstrip("0123456789").replace("D", "H")
        heavy = Formula.parse(f"[{label[len(element) :] or 2}{element}]")
        change += (heavy - Formula.parse(element)) * int(count or 1)
    return change


def _term(times: int, group: str) -> Term:
    if group == "e":
        return Term(times, group, Formula())
    if group == "i":  # NIST's next isotope peak
        return Term(times, group, _label_change("C13"))
    inner = group[1:-1] if is_enclosed(group) and group[1:-1].lower() in _GROUP_NAMED else group
    written = formula_or_none(_RADICAL.sub(lambda name: f"({_RADICALS[name[0]]})", group))
    if (named := _GROUP_NAMED.get(inner.lower())) and group != "Co2":
        return Term(times, named[0], Formula.parse(named[1]))
    if group.lower() == "ac":
        return Term(times, "Ac", Formula.parse(_RADICALS["Ac"]))
    if written is None or not written.atoms or not re.match(rf"[A-Z(\[]|{BARE_LABEL}", group) or "." in group:
        raise InputError(f'"{group}" is no formula or known short name')
    return Term(times, group, written)


def _implied_charge(own_charge: int, terms: Sequence[Term]) -> int:
    """What the carriers add up to. A lost anion counts only where nothing else is charged: M-OH, not M+H-OH."""
    carried = own_charge
    lost_anions = 0
    for term in terms:
        group = str(term.atoms)
        if term.spelling == "e" or (group in _ANIONS and term.times > 0):
            carried -= term.times
        elif group in _LEAVING_ANIONS:
            lost_anions -= term.times
        else:
            carried += _CATIONS.get(group, 0) * term.times
    return carried or lost_anions


def _with_acids_settled(ion: WrittenIon) -> WrittenIon:
    """`[M+FA]-` and `[M+FA-H]-` are both formate, and `[M+Ac]-` and `[M+Ac-H]-` both acetate."""
    if ion.charge > 0:
        return ion
    terms = list(ion.terms)
    for at, term in enumerate(terms):
        implied = _implied_charge(ion.own_charge, terms)
        if term.times > 0 and term.spelling in _ACID_OR_ANION and (ion.charge or implied <= 0):
            acid, anion = _ACID_OR_ANION[term.spelling]
            # A name omits the electron, and would read back as the anion.
            if any(other.spelling == "e" for other in terms):
                acid = f"{anion}H"
            terms[at] = _term(term.times, anion if implied - term.times == (ion.charge or -1) else acid)
    return replace(ion, terms=tuple(terms))


def _charge_of(signs: str) -> int:
    size = int(signs.strip("+-") or len(signs))
    if signs and not size:
        raise InputError("its charge is zero")
    return -size if "-" in signs else size


def _read_body(body: str, signs: str) -> WrittenIon:
    if not (parts := _BODY.fullmatch(body.replace(" ", "").rstrip(".*"))):
        raise InputError("write it like [M+H]+")
    terms = [_term(int(sign + (count or "1")), group) for sign, count, group in _TERM.findall(parts["terms"])]
    if carrier := parts["carrier"]:  # MH+, MNa+, [MH2]2+
        protons = re.fullmatch(r"H([1-9])", carrier)
        terms.insert(0, _term(int(protons[1]), "H") if protons else _term(1, carrier))
    molecules = int(parts["count"] or 1)
    own_charge = {"c": 1, "a": -1, "m": 0}[parts["core"][0].lower()] * molecules
    return WrittenIon(molecules, own_charge, parts["labels"], tuple(terms), _charge_of(signs))


def _read_unbracketed(text: str) -> WrittenIon:
    if apart := _SET_APART.fullmatch(text):  # M+2H;2+, M+2H 2+, M+2H[2+]
        return _read_body(apart[1], apart[2] or apart[3])
    trailing = _TRAILING.fullmatch(text.replace(" ", ""))
    body, signs = trailing.groups() if trailing else (text, "")
    if len(signs) == 1 and body[-1:] in tuple("123456789") and not body.endswith("NH4"):
        # The last digit of M+2H2+ is its charge, as the carriers bear out; that of M+H-CO2+ is a count.
        shorter = _BODY.fullmatch(body[:-1]) and re.search(r"(?:[+\-\dM](?:H\d?|Na|K|Li)|NH4)$", body[:-1])
        if shorter:
            ion = _read_body(body[:-1], body[-1] + signs)
            if ion.charge == _implied_charge(ion.own_charge, ion.terms):
                return ion
    return _read_body(body, signs)


def read_ion(text: str, polarity: int) -> WrittenIon:
    """A charge that is not written follows from the carriers, or else from `polarity`."""
    try:
        if len(text) > MAX_CHARS or not (plain := " ".join(plain_notation(text).split())).isascii():
            raise InputError("write it like [M+H]+")
        plain = plain.strip("\"'")
        closed = _AFTER_BRACKET.fullmatch(re.sub(r"\(([+-]\d?|\d[+-])\)$", r"\1", plain.replace(" ", "")))
        if closed and is_enclosed(closed[1]):
            signs = closed[2] or closed[3]
            ion = _read_body(closed[1][1:-1], signs) if signs else _read_unbracketed(closed[1][1:-1])
        else:
            ion = _read_unbracketed(plain)
        ion = _with_acids_settled(ion)
    except InputError as error:
        raise InputError(f'"{text[:80]}" is not an adduct: {error}') from None
    if not (charge := ion.charge or _implied_charge(ion.own_charge, ion.terms) or polarity):
        raise InputError(f'the adduct "{text}" has no charge; end it with + or -')
    ion = _with_acids_settled(replace(ion, charge=charge))
    if abs(charge) > MAX_CHARGE or len(str(ion)) > MAX_CHARS:
        raise InputError(f'the adduct "{text[:80]}" has over {MAX_CHARGE} charges or {MAX_CHARS} characters')
    return ion


def written_polarity(text: str) -> int:
    """The sign after the bracket, which holds even where the rest cannot be read, as in `[M+?]+`; or 0."""
    charge = _ENDS_IN_CHARGE.search(plain_notation(text[-MAX_CHARS:]).replace(" ", "").replace("^", ""))
    return 0 if not charge else -1 if "-" in charge[1] else 1
