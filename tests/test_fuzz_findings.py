"""Inputs on which a parser once crashed or stalled. Each now gives a message that names the cause."""

import pytest

from fuzz.targets import TARGETS
from mzlore.kb.errors import MzloreError

FINDINGS = {
    "a charge that no name can hold": ("adduct", "M+99F+F+F+DD", "over 99 charges"),
    "a number of 5,000 digits in a method": ("method", f'extends = "lc"\nx = {"9" * 5000}', "not valid TOML"),
    "deep nesting in a method": ("method", "x = " + "[" * 5000, "not valid TOML"),
    "MassBank tags and no record": ("massbank", "RECORD_TITLE: a\n" * 12_000, "not MSP"),
    "an endless section name": ("mzspeclib", "<mzSpecLib>\n<a=" + " " * 300_000 + "x\n", "holds no spectra"),
}


@pytest.mark.parametrize("finding", FINDINGS)
def test_a_finding_is_refused_with_its_cause(finding, tmp_path):
    name, content, cause = FINDINGS[finding]
    with pytest.raises(MzloreError, match=cause):
        TARGETS[name].run(content if isinstance(content, bytes) else content.encode(), tmp_path)
