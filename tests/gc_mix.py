"""A sheet of compounds for `gc-pyms-tms-mix`, from its model-labelled annotations. The structures were added here."""

import csv

from rdkit import Chem
from rdkit.Chem.rdMolDescriptors import CalcMolFormula

HEXOSE, INOSITOL = "OCC1OC(O)C(O)C(O)C1O", "OC1C(O)C(O)C(O)C(O)C1O"
# A name is looked for in each annotation, in this order.
STRUCTURES = {
    "valine": "CC(C)C(N)C(=O)O",
    "phenylalanine": "NC(Cc1ccccc1)C(=O)O",
    "alanine": "CC(N)C(=O)O",
    "oxalic acid": "OC(=O)C(=O)O",
    "isoleucine": "CCC(C)C(N)C(=O)O",
    "leucine": "CC(C)CC(N)C(=O)O",
    "proline": "OC(=O)C1CCCN1",
    "glycine": "NCC(=O)O",
    "succinic acid": "OC(=O)CCC(=O)O",
    "fumaric acid": "OC(=O)/C=C/C(=O)O",
    "serine": "NC(CO)C(=O)O",
    "threonine": "CC(O)C(N)C(=O)O",
    "malic acid": "OC(=O)CC(O)C(=O)O",
    "methionine": "CSCCC(N)C(=O)O",
    "pyroglutamic acid": "OC(=O)C1CCC(=O)N1",
    "ketoglutaric acid": "OC(=O)CCC(=O)C(=O)O",
    "ornithine": "NCCCC(N)C(=O)O",
    "glutamic acid": "NC(CCC(=O)O)C(=O)O",
    "tartaric acid": "OC(=O)C(O)C(O)C(=O)O",
    "ribose": "OCC1OC(O)C(O)C1O",
    "asparagine": "NC(=O)CC(N)C(=O)O",
    "6-deoxy-D-glucose": "CC1OC(O)C(O)C(O)C1O",
    "aconitic acid": "OC(=O)CC(=CC(=O)O)C(=O)O",
    "isocitric acid": "OC(=O)CC(C(=O)O)C(O)C(=O)O",
    "citric acid": "OC(=O)CC(O)(CC(=O)O)C(=O)O",
    "tagatose": "OCC(=O)C(O)C(O)C(O)CO",
    "glucose": HEXOSE,
    "mannitol": "OCC(O)C(O)C(O)C(O)CO",
    "scyllo-inositol": INOSITOL,
    "myo-inositol": INOSITOL,
    "trehalose": "OCC1OC(OC2OC(CO)C(O)C(O)C2O)C(O)C(O)C1O",
}


def sheet_rows(folder):
    """Name, formula, SMILES and time of each annotation that names one of these compounds."""
    rows = []
    with (folder / "derived_annotations.csv").open() as file:
        for row in csv.DictReader(file):
            if name := next((name for name in STRUCTURES if name in row["best_hit"]), None):
                smiles = STRUCTURES[name]
                rows.append((name, CalcMolFormula(Chem.MolFromSmiles(smiles)), smiles, float(row["rt_s"])))
    return rows
