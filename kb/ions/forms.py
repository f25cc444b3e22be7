"""The ions that electrospray makes of a molecule, and how often a peak is expected to have each beside it."""

from dataclasses import dataclass
from functools import cache, cached_property

from mzlore.kb.chem.adducts import Adduct, plain_ion
from mzlore.kb.ions.labels import ion_role

# A compound shows at least one main ion. The first is the plain one. The shares are orders of magnitude, not fits.
_MAIN = {
    1: {"M+H": 0.6, "M+Na": 0.2, "M+NH4": 0.05, "M+K": 0.05},
    -1: {"M-H": 0.6, "M+HCOO": 0.05, "M+Cl": 0.05, "M+CH3COO": 0.03},
}
_FURTHER = {
    1: {
        0.05: "M+H-H2O M+H-NH3 2M+H",
        0.02: "2M+Na M+2Na-H M+H-HCOOH M+Na+NaCOOH M+2H",
        0.006: "2M+K 2M+NH4 M+H-2H2O M+H+K M+H+Na M+ACN+H M+Na+NaCl M+Na+K-H M+2K-H 2M+2Na-H M+K+NaCOOH "
        "M+H-NH3-HCOOH M+H-NH3-H2O M+H-CO2 M+2Na M+H+NH4 M+3H M+Ca 2M+Ca M+Ca+HCOO M+Fe+HCOO",
        0.002: "M+ACN+Na M+CH3OH+H M+H-CO M+H-3H2O M+H-CH3OH M+H-H2O-HCOOH M+H-NH3-C2H2O M+Na-H2O M+H-C6H10O5 "
        "M+H-NH3-CO M+H-C5H8O4 M+H-C6H8O6 M+H-SO3 M+H-H3PO4 M+H-C3H9N M+Na+2NaCOOH M+K+NaCl M+Na+2NaCl M+3Na-2H M+2NH4 "
        "2M+H+Na 2M+H+K 2M+2Na 2M+Na+K-H 2M+3Na-2H 2M+Na+NaCOOH 2M+H-H2O 3M+H 3M+Na 3M+K "
        # Calcium, magnesium and iron come from the glass, the solvents and the steel.
        "M+Mg 2M+Mg 3M+Ca M+Fe 2M+Fe M+Fe-H 2M+Fe-H 2M+Fe-2H 2M+Ca-H M+Ca+CH3COO M+Fe+CH3COO M+Fe+Cl 2M+Ca+HCOO",
    },
    -1: {
        0.05: "M-H-H2O M-H-CO2 2M-H M+Na-2H",
        0.02: "M-H+NaCOOH M-H+CH3COONa M+K-2H 2M+Na-2H M-2H",
        0.006: "M-H-NH3 M-H+NaCl M+NO3 M+HSO4 M+H2PO4 M+TFA-H 2M+HCOO 2M+CH3COO 2M+Cl 2M+K-2H M+2Na-3H",
        0.002: "M-H-2H2O M-H-H2O-CO2 M-H-SO3 M-H-HPO3 M-H-H3PO4 M-H-C6H10O5 M-H-C5H8O4 M-H-C6H8O6 "
        "M-H+2NaCOOH M-H+2CH3COONa M-H+KCOOH M-H+CH3COOK M-H+KCl M-H+NaNO3 M-H+H2SiO3 M-H+H4SiO4 "
        "M+HCO3 M+Br 3M-H 3M+Na-2H 3M+2Na-3H 2M+2Na-3H M-3H",
    },
}
_DOUBLY_CHARGED = (
    "M+2H M+H+K M+H+Na M+2Na M+H+NH4 M+2NH4 2M+H+K 2M+H+Na 2M+2Na M+Ca 2M+Ca 3M+Ca M+Mg 2M+Mg M+Fe 2M+Fe"
)
_CHARGES = {1: dict.fromkeys(_DOUBLY_CHARGED.split(), 2) | {"M+3H": 3}, -1: {"M-2H": 2, "M-3H": 3}}
_PROTONATED_TWICE = ("M+2H", "M-2H")  # a peptide may show no singly charged ion
STATED_SHARE = 0.002  # of an ion that only the table's own labels have


@dataclass(frozen=True)
class Form:
    """A compound is looked for from each ion that `may_anchor` it."""

    adduct: Adduct
    share: float
    is_main: bool = False
    may_anchor: bool = False

    def may_go_with(self, anchor: "Form") -> bool:
        """An alcohol may show only its metal adduct and a loss of water. Other losses need a protonated parent."""
        return (
            anchor.is_organic or not self.is_loss or not any(self.adduct.change[symbol] for symbol in "CNSP")
        )

    @cached_property
    def is_plain(self) -> bool:
        return self.adduct == plain_ion(self.adduct.polarity)

    @cached_property
    def is_organic(self) -> bool:
        """One molecule, one charge, and a change that two related compounds could differ by as well."""
        is_single = self.adduct.molecules == abs(self.adduct.charge) == 1
        return is_single and all(symbol in "CHNO" for symbol, _ in self.adduct.change.atoms)

    @cached_property
    def shows_molecule(self) -> bool:
        """Fragments seldom form dimers or take up a metal. An organic adduct may itself be the parent of one."""
        return not self.is_loss and abs(self.adduct.charge) == 1 and not self.is_organic

    @cached_property
    def is_loss(self) -> bool:
        return ion_role(self.adduct.name) == "fragment"


def _adduct(text: str, polarity: int) -> Adduct:
    return Adduct.parse(f"[{text}]{_CHARGES[polarity].get(text, '')}{'+' if polarity > 0 else '-'}")


@cache
def known_forms(polarity: int) -> tuple[Form, ...]:
    """The plain ion comes first."""
    main = [Form(_adduct(text, polarity), share, True, True) for text, share in _MAIN[polarity].items()]
    further = [
        Form(_adduct(text, polarity), share, may_anchor=text in _PROTONATED_TWICE)
        for share, texts in _FURTHER[polarity].items()
        for text in texts.split()
    ]
    return (*main, *further)


def with_stated(polarity: int, stated: set[Adduct]) -> tuple[Form, ...]:
    """The known forms, and any others that a table names."""
    known = known_forms(polarity)
    others = sorted(stated - {form.adduct for form in known}, key=lambda adduct: adduct.name)
    return (*known, *(Form(adduct, STATED_SHARE) for adduct in others if adduct.polarity == polarity))
