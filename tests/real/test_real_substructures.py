"""Patterns learned from MassBank, judged on compounds that the library does not hold."""

import zlib

import numpy as np
import pyarrow.compute as pc
from rdkit import Chem

from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.substructures.groups import group_of
from mzlore.kb.substructures.kinds import Kind, spectra_by_kind
from mzlore.kb.substructures.learning import learn
from mzlore.kb.substructures.lessons import Lesson, lesson_arrays


def with_structures(path):
    records = read_spectra(path).records
    records = records.filter(records["smiles"].is_valid()).filter(pc.field("inchikey").is_valid())
    return records, np.array([key[:14] for key in records["inchikey"].to_pylist()])


def judge(teaching, queries, kind, floors):
    lesson = Lesson.of(lesson_arrays(teaching, kind, "teaching"), kind)
    molecules = [Chem.MolFromSmiles(smiles) for smiles in queries["smiles"].to_pylist()]
    for name, floor in floors.items():
        group = group_of(name)
        probability = np.nan_to_num(
            learn(lesson, group, "teaching").predict(spectra_by_kind(queries)[0]).probability
        )
        truth = np.array([mol.HasSubstructMatch(Chem.MolFromSmarts(group.smarts)) for mol in molecules])
        average_precision = np.mean([truth[probability >= least].mean() for least in probability[truth]])
        print(
            f"{name}: average precision {average_precision:.3f}, {truth[probability >= 0.8].mean():.0%} right at 0.8"
        )
        assert average_precision >= floor
        assert truth[probability >= 0.8].mean() >= 0.8


def test_msms_of_other_laboratories(data):
    reference, known = with_structures(data / "knowledge/massbank/ms2_reference.msp.gz")
    queries, unseen = with_structures(data / "knowledge/massbank/ms2_queries.msp.gz")
    judge(
        reference.filter(~np.isin(known, unseen)), queries, Kind.MSMS, {"aryl-chloride": 0.8, "phenol": 0.74}
    )


def test_unit_resolution_ei(data):
    records, skeletons = with_structures(data / "knowledge/massbank/ei_gc.msp.gz")
    tokyo = np.array(["Univ_Tokyo" in accession for accession in records["accession"].to_pylist()])
    asked = np.array([zlib.crc32(skeleton.encode()) % 5 == 0 for skeleton in skeletons])
    judge(records.filter(tokyo & ~asked), records.filter(tokyo & asked), Kind.EI, {"aryl-methoxy": 0.84})
