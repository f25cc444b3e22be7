import pytest

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.formula import Formula
from mzlore.kb.errors import InputError


@pytest.mark.parametrize(
    ("text", "hill", "mass"),
    [
        ("C6H12O6", "C6H12O6", 180.06339),
        ("Ca(OH)2", "CaH2O2", 73.96807),
        ("[C5H14NO]+", "C5H14NO", 104.10754),
        ("C5H5N.2HCl", "C5H7Cl2N", 150.99555),
        ("[13C]CD4", "C[13C]D4", 33.05976),
    ],
)
def test_formulas_as_people_write_them(text, hill, mass):
    formula = Formula.parse(text)
    assert (str(formula), formula.mass) == (hill, pytest.approx(mass, abs=2e-5))


@pytest.mark.parametrize("text", ["", "c6h6", "C6Xx", "C(H", "CH)", "12"])
def test_bad_formulas_are_named(text):
    with pytest.raises(InputError, match="not a formula"):
        Formula.parse(text)


def test_isotope_pattern_of_two_chlorines_is_binomial():
    ratio = 24.22 / 75.78
    assert Formula.parse("Cl2").isotope_pattern() == pytest.approx([0, 2 * ratio, 0, ratio**2, 0], abs=2e-3)


@pytest.mark.parametrize(
    ("text", "name", "mz"),
    [
        ("M+H", "[M+H]+", 101.00728),
        ("[M+2H]++", "[M+2H]2+", 51.00728),
        ("M+FA-H", "[M+HCOO]-", 144.99820),
        ("[M-H2O+H]+", "[M+H-H2O]+", 82.99671),
        ("2M+Na", "[2M+Na]+", 222.98922),
        ("[M]+*", "[M]+", 99.99945),
    ],
)
def test_adducts_get_one_spelling_and_the_right_mass(text, name, mz):
    adduct = Adduct.parse(text)
    assert (adduct.name, adduct.mz(100), adduct.neutral_mass(mz)) == (
        name,
        pytest.approx(mz, abs=2e-5),
        pytest.approx(100, abs=4e-5),
    )
