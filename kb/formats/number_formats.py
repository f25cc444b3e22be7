"""A spreadsheet's number as its format shows it, wherever that hides no digit."""

import re
from dataclasses import dataclass

BUILT_IN = {2: "0.00", 9: "0%", 10: "0.00%"}  # those of ECMA-376, 18.8.30, that add to a number's text
_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|.', re.IGNORECASE | re.DOTALL)
_BARE_LITERALS = frozenset(" -+():$%")
_MAX_CODE_CHARS = 255


@dataclass(frozen=True, slots=True)
class NumberFormat:
    """`whole` has a None for each digit's place before the point, among the text that stands there."""

    whole: tuple[str | None, ...]
    least_digits: int
    decimals: int | None  # None for as many as there are
    suffix: str
    percent: bool

    @property
    def is_label(self) -> bool:
        """Whether it makes an ID of a whole number, as `000` and `"S"0` do, rather than dress a quantity."""
        lettered = any(part and part.strip(" $") for part in self.whole)
        return not self.decimals and not self.suffix and (self.least_digits > 1 or lettered)

    def shown(self, value: float) -> str | None:
        """None where the format would round the number, or has a rule of its own for its sign."""
        plain = f"{value * 100 if self.percent else value:.15g}"
        if not re.fullmatch(r"\d+(?:\.\d+)?", plain):
            return None
        digits, _, fraction = plain.partition(".")
        if self.decimals is not None and len(fraction) > self.decimals:
            return None
        digits = digits.zfill(self.least_digits)
        fraction = fraction.ljust(self.decimals or 0, "0")
        first = self.whole.index(None)
        parts = []
        for at, literal in reversed(list(enumerate(self.whole))):
            if literal is None:
                cut = 0 if at == first else -1  # the first place takes all the digits that are left
                literal = digits[cut:]
                digits = digits[:cut]
            parts.append(literal)
        return "".join(reversed(parts)) + (f".{fraction}" if fraction else "") + self.suffix


def _literal(token: str) -> str | None:
    if len(token) > 1 and token[0] in '"\\':
        return token[1:-1] if token[0] == '"' else token[1:]
    if len(token) > 1 and token[0] in "_*[":  # padding and colours
        return ""
    return token if token in _BARE_LITERALS else None


def parse_format(code: str) -> NumberFormat | None:
    """A format of digits and fixed text. Dates, exponents, fractions and digit groups give None."""
    tokens = _TOKEN.findall(code[:_MAX_CODE_CHARS])
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    places = [at for at, token in enumerate(tokens) if token.lower() in ("0", "#", "general")]
    if not places:
        return None
    number, after = tokens[: places[-1] + 1], [_literal(token) for token in tokens[places[-1] + 1 :]]
    point = number.index(".") if "." in number else len(number)
    whole = [None if at in places else _literal(token) for at, token in enumerate(number[:point])]
    fraction = number[point + 1 :]
    if None in after or set(fraction) - {"0"} or not 0 < whole.count(None) == len(places) - len(fraction):
        return None
    return NumberFormat(
        tuple(whole),
        number[:point].count("0"),
        None if number[-1].lower() == "general" else len(fraction),
        "".join(filter(None, after)).rstrip(),
        "%" in tokens,
    )
