"""Count how often each default rule is right, by polarity, and write libraries/rule_records.tsv.

    python tools/measure_rules.py ms2_reference.msp.gz

It counts as `rules validate` does: compounds, by their accurate-mass spectra, at the default tolerance.
Only records under an open licence are used. Run it again after any change to libraries/rules.tsv.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from fit_probability import open_records

from mzlore.kb.chem.structures import substructure_matrix
from mzlore.kb.formats.columns import POLARITY_SIGNS
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.rules.ms2analyzer import TOLERANCE, Query
from mzlore.kb.rules.reliability import Compounds
from mzlore.kb.rules.rule_files import default_rules, queries_of
from mzlore.kb.rules.track_records import EITHER, SHIPPED_FILE


def write_records(records: pa.Table) -> None:
    compounds = Compounds.of(records.filter(records["precursor_mz"].is_valid()), None, TOLERANCE)
    rules = [rule for rule in default_rules().to_pylist() if rule["smarts"]]
    queries = queries_of(rules, Query("", "loss", 0, TOLERANCE))
    truth = substructure_matrix(compounds.smiles, [rule["smarts"] for rule in rules])
    lines = ["rule\tpolarity\ttp\tfp\tfn\ttn\tkind\tmass\tsmarts"]
    for polarity, sign in (POLARITY_SIGNS | {EITHER: 0}).items():
        rows = np.flatnonzero((compounds.spectra.polarity == sign) | (sign == 0))
        part = replace(
            compounds,
            spectra=compounds.spectra.take(rows),
            charge=compounds.charge[rows],
            member=compounds.member[rows],
        )
        print(f"{polarity}: {len(rows):,} spectra of {len(set(part.member)):,} compounds")
        for rule, query, counts in zip(rules, queries, part.confusion(queries, truth), strict=True):
            if query.polarity * sign >= 0:
                cells = rule["name"], polarity, counts.tp, counts.fp, counts.fn, counts.tn
                lines.append("\t".join(map(str, (*cells, rule["kind"], rule["mass"], rule["smarts"]))))
    (Path(__file__).parents[1] / "libraries" / SHIPPED_FILE).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("msms")
    write_records(open_records(read_spectra(parser.parse_args().msms).records))
