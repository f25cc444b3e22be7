import csv
from pathlib import Path

import pytest
from rdkit import Chem

from mzlore.kb.errors import InputError
from mzlore.kb.substructures.groups import group_of, named_groups

EXAMPLES = list(
    csv.DictReader(Path(__file__).with_name("examples.tsv").read_text().splitlines(), delimiter="\t")
)


def test_every_group_has_examples():
    assert [row["name"] for row in EXAMPLES] == [group.name for group in named_groups()]


@pytest.mark.parametrize("row", EXAMPLES, ids=lambda row: row["name"])
def test_a_group_tells_its_examples_apart(row):
    query = Chem.MolFromSmarts(group_of(row["name"]).smarts)
    assert Chem.MolFromSmiles(row["with"]).HasSubstructMatch(query)
    assert not Chem.MolFromSmiles(row["without"]).HasSubstructMatch(query)


def test_names_are_forgiving_and_smarts_stay_as_written():
    assert group_of("Carboxylic acid").name == "carboxylic-acid"
    assert group_of("C(Cl)Cl").smarts == "C(Cl)Cl"
    with pytest.raises(InputError, match=r"not a SMARTS, nor the name of a group; try sulfonamide"):
        group_of("sulphonamide")
