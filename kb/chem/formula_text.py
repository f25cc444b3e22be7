"""The grammar of a written formula.

formula = part {"." part} [charge]          C5H5N.2HCl, [C5H14NO]+
part    = [times] {(atom | group) [count]}
group   = "(" ... ")" | "[" ... "]" | "{" ... "}"
atom    = element | label                   the labels are listed in `_LABELS`
"""

import re
from collections import Counter
from collections.abc import Iterator

from mzlore.kb.chem.elements import atom_mass
from mzlore.kb.chem.notation import is_enclosed, plain_notation
from mzlore.kb.errors import InputError

MAX_CHARS = 1000
MAX_ATOMS = 1_000_000
# Labels that are told from a multiplier by their number alone. `2H` is not: see `2HCl` and `2H2O`.
BARE_LABEL = r"(?:1[34]C|15N|1[78]O|3[346]S|3[57]Cl|79Br|81Br)(?![a-z])"
_ELEMENT = r"(?P<element>[A-Z][a-z]?)"
_MASS = r"(?P<mass>[1-9]\d{0,2})"
_LABELS = [
    re.compile(pattern)
    for pattern in (
        rf"[\[({{]\^?{_MASS}{_ELEMENT}(?P<count>\d{{0,5}})[\])}}]",  # [13C]6, [13C6], (13C)6
        rf"\^?[\[({{]{_MASS}[\])}}] ?{_ELEMENT}",  # [13]C6, (13)C6, ^{13}C6
        rf"\^{_MASS}{_ELEMENT}",  # ^13C6, and a typeset superscript
        rf"{_ELEMENT}\[{_MASS}\]",  # C[13]6
        rf"(?<![^ ,(\[{{])(?={BARE_LABEL}){_MASS}{_ELEMENT}",  # 13C6H12O6, C5 13C H12 O6
        r"(?<=[ ,])(?P<mass>[23])(?P<element>H)(?=\d*(?:$|[ ,)\]}]))",  # C8 H7 2H3 N4 O2
    )
]
_ATOM = re.compile(r"[A-Z][a-z]?['\"]?")
_COUNT = re.compile(r"\d{1,5}(?!\d)| +\d{1,5}(?= |$)")
_TIMES = re.compile(rf"(?!{BARE_LABEL})(\d{{1,5}}) *")
_PRIMED = {
    "H'": "D", 'H"': "T", "C'": "13C", 'C"': "14C", "N'": "15N", "O'": "18O", 'O"': "17O",
    "S'": "34S", 'S"': "33S", "Cl'": "37Cl", "Br'": "81Br",
}  # fmt: skip
_CLOSER = {"(": ")", "[": "]", "{": "}"}
_CHARGE = re.compile(r"(?:\.?(?:[ ^]\d{0,2})?(?:\++|-+)\d{0,2}[.*]?| ?\((?:\d{0,2}[+-]|[+-]\d{1,2})\))$")


def _without_charge(text: str) -> str:
    if not (charge := _CHARGE.search(text)):
        return text
    rest = text[: charge.start()].rstrip()
    ion = rest.rstrip("0123456789 ")  # in [C10H24N2]2+ the 2 is the charge
    return ion if ion[:1] == "[" and is_enclosed(ion) else rest


def _isotope(mass: str, element: str) -> str | None:
    symbol = {"2H": "D", "3H": "T", "1H": "H"}.get(mass + element, mass + element)
    try:
        atom_mass(symbol)
    except InputError:
        return None
    return symbol


def _belongs_to_next(text: str, label: re.Match[str]) -> bool:
    """A number between two elements labels the second, as in `C[13]C5`, unless it fits the first better: `N[15]O2`."""
    following = _LABELS[1].match(text, label.end("element"))
    if not following or not _isotope(following["mass"], following["element"]):
        return False
    first, second = (
        re.fullmatch(f"[23]H|{BARE_LABEL}", m["mass"] + m["element"]) for m in (label, following)
    )
    return bool(second or not first)


def _label_at(text: str, at: int) -> tuple[str, int, int] | None:
    """The isotope that is written here, how many of it, and where it ends."""
    for pattern in _LABELS:
        if (label := pattern.match(text, at)) and (symbol := _isotope(label["mass"], label["element"])):
            if text[at].isalpha() and _belongs_to_next(text, label):
                continue
            return symbol, int(label.groupdict().get("count") or 1), label.end()
    return None


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    """Atoms and brackets, each with its count."""
    at = 0
    while at < len(text):
        times = 1
        if text[at] == " " or (text[at] == "," and _label_at(text, at + 1)):
            at += 1
            continue
        if label := _label_at(text, at):
            symbol, times, at = label
        elif atom := _ATOM.match(text, at):
            symbol = _PRIMED.get(atom[0], atom[0])
            atom_mass(symbol)
            at = atom.end()
        elif (symbol := text[at]) in "()[]{}":
            at += 1
        else:
            raise InputError("write it like C6H12O6, or [13C]6H12O6 with a label")
        if symbol not in _CLOSER and (count := _COUNT.match(text, at)):
            times *= int(count[0])
            at = count.end()
        yield symbol, times


def _part_counts(text: str) -> Counter[str]:
    multiplier = _TIMES.match(text)
    groups: list[Counter[str]] = [Counter()]
    closers = []
    for symbol, count in _tokens(text[multiplier.end() :] if multiplier else text):
        if symbol in _CLOSER:
            groups.append(Counter())
            closers.append(_CLOSER[symbol])
        elif symbol not in _CLOSER.values():
            groups[-1][symbol] += count
        elif closers and closers.pop() == symbol:
            inner = groups.pop()
            groups[-1].update({atom: n * count for atom, n in inner.items()})
        else:
            raise InputError("its brackets do not pair")
    if closers:
        raise InputError("its brackets do not pair")
    if not groups[0]:
        raise InputError("write it like C6H12O6")
    times = int(multiplier[1]) if multiplier else 1
    return Counter({atom: n * times for atom, n in groups[0].items()})


def atom_counts(text: str) -> Counter[str]:
    """The atoms of a written formula. Isotopes are `D`, `T` or like `13C`; a charge is left out."""
    total: Counter[str] = Counter()
    try:
        if len(text) > MAX_CHARS or not (plain := " ".join(plain_notation(text).split())).isascii():
            raise InputError("write it like C6H12O6")
        for part in _without_charge(plain).split("."):
            total.update(_part_counts(part.strip()))
        if total.total() > MAX_ATOMS:
            raise InputError(f"it has over {MAX_ATOMS:,} atoms")
    except InputError as error:
        raise InputError(f'"{text[:80]}" is not a formula: {error}') from None
    return total
