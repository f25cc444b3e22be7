"""Adducts and formulas as other programs write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.formula import Formula
from mzlore.kb.errors import InputError

MINUS = "\N{MINUS SIGN}"
ADDUCTS = {
    "[M+H]+": "M+H|MH+|[MH]+|(M+H)+|{M+H}+|[M+H]⁺|[M + H] +|[M+H]1+|[M+H]+1|[M+H]|[M+H+]|M+H+|M+H1+|M+H;1+|M+H[1+]"
    "|[m+h]+|[1M+H]+|[M+H](+)|[M+H]^+|M+H (+)|MH⁺",
    "[M-H]-": f"M-H|M-H-|(M-H)-|[M{MINUS}H]{MINUS}|[M-H]⁻|[M-H]1-|[M-H1]-|M-H[-]|M-H1-",
    "[M]+": "[Cat]+|Cat|Cat+|M+|M+.|M.+|M+•|[M]+•|[M]•+|[M]*+|[M]+*|[M]⁺˙|[M+]|[M-e]+|[M-e]|[M+.]|[M]·+|[M•]+",
    "[M]-": "[An]-|M-|[M]-•|[M+e]",
    "[M]2+": "[M]++|[Cat]2+|M++|M²⁺",
    "[M+2H]2+": "M+2H|[M+2H]++|[M+2H]+2|[M+2H]²⁺|M+2H2+|M+2H 2+|M+2H²⁺|[MH2]2+|MH22+|M+2H;2+|(M+2H)+2|[M+H+H]2+",
    "[M+H]2+": "[Cat+H]2+|Cat+H",
    "[M+Na]+": "MNa+|M+Na+|[M+NA]+|M+Na",
    "[M+NH4]+": "M+NH4+|MNH4+|[M+H4N]+|[M+NH3+H]+|[M+NH₄]⁺|(M+NH4)+|[M+(NH4)]+",
    "[M+H-H2O]+": "[MH-H2O]+|M-H2O+H|[M+H-H20]+|[M-OH]+|[M+H-water]+|M+H-H2O+",
    "[M+H-CO2]+": "M+H-CO2+",
    "[M+HCOO]-": "[M+formate]-|[M+FA]-|M+FA|M+FA-H|[M-H+FA]-|[M+HCOOH-H]-|[M+CHO2]-|[M+COOH]-|[M+Formic acid-H]-",
    "[M+CH3COO]-": "[M+AcO]-|[M+OAc]-|[M+Ac]-|[M+Ac-H]-|M+Ac|[M+Hac-H]-|[M+HOAc-H]-|[M+AcOH-H]-|[M+acetate]-",
    "[M+TFA-H]-": "[M+TFA]-|[M+CF3COO]-",
    "[M+ACN+H]+": "[M+MeCN+H]+|[M+H+CH3CN]+|M+ACN+H|[M+C2H3N+H]+",
    "[M+CH3OH+H]+": "[M+MeOH+H]+|[M+H+CH4O]+",
    "[M+FA+H]+": "M+FA+H",
    "[M-CH3]-": "[M-Me]-",
    "[2M+Na]+": "2M+Na|(2M+Na)+|2MNa+",
}


@pytest.mark.parametrize("name", ADDUCTS)
def test_one_ion_has_one_name(name):
    spellings = [name, *ADDUCTS[name].split("|")]
    assert {text: Adduct.parse(text).name for text in spellings} == dict.fromkeys(spellings, name)


@pytest.mark.parametrize(
    ("text", "shift"),
    [
        ("[M+37Cl]-", 36.96645),
        ("[M+I]-", 126.90502),
        ("[M+H+2i]+", 3.01399),
        ("[M6C13+H]+", 7.02741),
        ("[M3H2-H]-", 2.01155),
        ("M(C13)+H[1+]", 2.01063),
        ("[M+H-Hex]+", -161.04555),
        ("[M+EtOH+H]+", 47.04914),
        ("[M+NaFA-H]-", 66.98015),
        ("[M+H-2(H2O)]+", -35.01385),
        ("[M+Fe-2H]+", 53.91874),
    ],
)
def test_labels_and_short_names_have_their_mass(text, shift):
    adduct = Adduct.parse(text)
    assert adduct.mz(100) == pytest.approx(100 + shift, abs=3e-5)
    assert Adduct.parse(adduct.name) == adduct


@pytest.mark.parametrize(
    "text",
    [
        "M",
        "[M+?]+",
        "[M+2]+",
        "M+1",
        "[M+H]0+",
        "[M+H",
        "[M+H)+",
        "[M+Xy]+",
        "[M+H]+/[M+Na]+",
        "ESI+",
        "[M+0H]+",
    ],
)
def test_what_is_no_adduct_is_refused(text):
    with pytest.raises(InputError, match="adduct"):
        Adduct.parse(text)


MASSES = {
    "H": 1.007825,
    "Na": 22.989769,
    "H2O": 18.010565,
    "MeCN": 41.026549,
    "AcOH": 60.021129,
    "NH3": 17.026549,
}


@given(
    st.integers(1, 3),
    st.lists(st.tuples(st.sampled_from([-2, -1, 1, 2, 3]), st.sampled_from(list(MASSES))), max_size=4),
    st.sampled_from([-2, -1, 1, 3]),
    st.sampled_from(["[{}]{}{}", "({}){}{}", "[{0}]{2}{1}", "{};{}{}"]),
)
def test_any_adduct_has_the_sum_of_its_parts_and_a_name_that_reads_back(molecules, terms, charge, layout):
    body = f"{molecules}M" + "".join(f"{times:+}{group}" for times, group in terms)
    adduct = Adduct.parse(layout.format(body, abs(charge), "+" if charge > 0 else "-"))
    mass = molecules * 300 + sum(times * MASSES[group] for times, group in terms) - charge * 0.000549
    assert adduct.mz(300) == pytest.approx(mass / abs(charge), abs=1e-4)
    assert Adduct.parse(adduct.name) == adduct


LABELS = [
    "[{m}{e}]{n}",
    "[{m}{e}{n}]",
    "({m}{e}){n}",
    "[{m}]{e}{n}",
    "({m}){e}{n}",
    "^{m}{e}{n}",
    "{e}[{m}]{n}",
    " {m}{e}{n} ",
]


@given(st.sampled_from(LABELS), st.integers(1, 12), st.integers(1, 12), st.integers(1, 3))
def test_every_way_to_write_a_label_gives_its_mass(style, carbons, deuteriums, nitrogens):
    labels = [(13, "C", carbons), (2, "H", deuteriums), (15, "N", nitrogens)]
    heavy = [style.format(m=mass, e=element, n=count) for mass, element, count in labels]
    formula = Formula.parse("C2{}H4{}{}O".format(*heavy))
    mass = 44.026215 + carbons * 13.003355 + deuteriums * 2.014102 + nitrogens * 15.000109
    assert formula.mass == pytest.approx(mass, abs=1e-4)
    assert Formula.parse(str(formula)) == formula


FORMULAS = {
    "[13C]6H12O6": "13C6H12O6|¹³C₆H₁₂O₆|C'6H12O6|{13C}6H12O6|^{13}C6H12O6|[13]C6 H12 O6|(13C6)H12O6",
    "C[13C]5H12O6": "C[13]C5H12O6|C1C[13]5H12O6",
    "C4[13C]H9[15N]": "C4H9[13C,15N]|C4H9C[13]N[15]",
    "C8H7D3N4O2": "C8H7[2H3]N4O2|C8H7H'3N4O2|C8H7[D]3N4O2|C8 H7 2H3 N4 O2",
    "C5H14NO": "C5H14NO+|[C5H14NO]1+|C5H14NO(+)|C₅H₁₄NO⁺|C5 H14 N O|C 5 H 14 N O",
    "C10H24N2": "[C10H24N2]2+|C10H24N2+2|C10H24N2 2+|C10H24N2²⁺|[C10H24N2]++|C10H24N2(2+)",
    "C6H16O8": "C6H12O6·2H2O|C6H12O6 . 2 H2O",
    "C6FeK4N6": "K4[Fe(CN)6]",
    "H4O2": "2H2O",
}


@pytest.mark.parametrize("plain", FORMULAS)
def test_one_formula_however_it_is_written(plain):
    spellings = FORMULAS[plain].split("|")
    assert {text: Formula.parse(text) for text in spellings} == dict.fromkeys(spellings, Formula.parse(plain))


@pytest.mark.parametrize(
    "text",
    ["[99C]H4", "C6H12O6 2H2O", "(2H2O)", "C(H]4", "(C2H4)n", "C2H5*", "()", "(" * 70 + "C" + ")99999" * 70],
)
def test_a_doubtful_formula_is_refused(text):
    with pytest.raises(InputError, match="not a formula"):
        Formula.parse(text)
