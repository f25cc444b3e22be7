"""Formulas, adducts, isotopes and structures. No input or output."""
