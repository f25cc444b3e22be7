"""Atomic masses and isotope abundances, from RDKit's periodic table."""

from functools import cache

from mzlore.kb.errors import InputError

ELECTRON_DA = 0.000548579909  # CODATA
CARBON_13_SHIFT_DA = 1.003354835
M1_PER_DA = 0.0013  # M+1 over M is under 0.00093 a dalton even for pure carbon; the rest is slack


@cache
def _symbols() -> frozenset[str]:
    from rdkit.Chem import GetPeriodicTable

    return frozenset(GetPeriodicTable().GetElementSymbol(number) for number in range(1, 104))


@cache
def atom_mass(symbol: str) -> float:
    """The mass of an element's commonest isotope, or of a label such as `D` or `13C`."""
    from rdkit.Chem import GetPeriodicTable

    labelled = {"D": "2H", "T": "3H"}.get(symbol, symbol)
    element = labelled.lstrip("0123456789")
    if element in _symbols():
        table = GetPeriodicTable()
        if element == labelled:
            return float(table.GetMostCommonIsotopeMass(element))
        if mass := table.GetMassForIsotope(element, int(labelled[: -len(element)])):
            return float(mass)
    raise InputError(f'"{symbol}" is not an element')


@cache
def isotope_ratios(symbol: str) -> tuple[float, ...]:
    """Abundance at +0 to +5 nominal mass, relative to the commonest isotope. Labels are pure."""
    from rdkit.Chem import GetPeriodicTable

    if symbol not in _symbols():
        return (1.0,)
    table = GetPeriodicTable()
    common = table.GetMostCommonIsotope(symbol)
    shares = [table.GetAbundanceForIsotope(symbol, common + shift) for shift in range(6)]
    return tuple(share / shares[0] for share in shares) if shares[0] else (1.0,)
