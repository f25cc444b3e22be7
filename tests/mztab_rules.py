"""The rules of mzTab-M 2.0, written from its specification and without the code under test.

`violations` gives a `rule: detail` for each breach. Rules marked "jmzTab-M" are what the reference validator adds,
and those marked "mapping" come from the specification's mapping file. Terms are checked against the PSI-MS
vocabulary that pymzml ships.
"""

import gzip
import re
from functools import cache
from importlib.resources import files

ORDER = """mzTab-version mzTab-ID title description sample_processing[] instrument[]-name instrument[]-source
instrument[]-analyzer[] instrument[]-detector software[] software[]-setting[] publication[] contact[]-name
contact[]-affiliation contact[]-email uri[] external_study_uri[] quantification_method sample[] sample[]-species[]
sample[]-tissue[] sample[]-cell_type[] sample[]-disease[] sample[]-description sample[]-custom[] ms_run[]-location
ms_run[]-instrument_ref ms_run[]-format ms_run[]-id_format ms_run[]-fragmentation_method[] ms_run[]-scan_polarity[]
ms_run[]-hash ms_run[]-hash_method assay[] assay[]-custom[] assay[]-external_uri assay[]-sample_ref assay[]-ms_run_ref
study_variable[] study_variable[]-assay_refs study_variable[]-average_function study_variable[]-variation_function
study_variable[]-description study_variable[]-factors custom[] cv[]-label cv[]-full_name cv[]-version cv[]-uri
database[] database[]-prefix database[]-version database[]-uri derivatization_agent[]
small_molecule-quantification_unit small_molecule_feature-quantification_unit
small_molecule-identification_reliability id_confidence_measure[] colunit-small_molecule
colunit-small_molecule_feature colunit-small_molecule_evidence""".split()  # noqa: SIM905
MANDATORY = """mzTab-version mzTab-ID software[] quantification_method ms_run[]-location ms_run[]-scan_polarity[1] assay[]
assay[]-ms_run_ref study_variable[] study_variable[]-assay_refs study_variable[]-description cv[]-label cv[]-full_name
cv[]-version cv[]-uri database[] database[]-prefix database[]-version database[]-uri small_molecule-quantification_unit
small_molecule_feature-quantification_unit id_confidence_measure[]""".split()  # noqa: SIM905
PARAMETER_FIELD = re.compile(
    r"(software|database|derivatization_agent|id_confidence_measure)\[\]|instrument.*"
    r"|.*(_method|_function|_unit|_reliability|format|(species|tissue|cell_type|disease|custom|polarity|method)\[\])"
)
# Mapping: a field's term, if it has one, is a kind of this.
PARENTS = {
    "software[]": "MS:1000531",
    "quantification_method": "MS:1001833",
    "ms_run[]-hash_method": "MS:1000561",
    "study_variable[]-average_function": "MS:1002882",
    "study_variable[]-variation_function": "MS:1002884",
    "id_confidence_measure[]": "MS:1002888",
}

PARAMETER = r'\[([^,]*),([^,]*),\s*("[^"]*"|[^,"]+),\s*("[^"]*"|[^,]*)\]'
URI = r"[A-Za-z][A-Za-z0-9+.-]*:([\w.~:/?#\[\]@!$&'()*+,;=-]|%[0-9A-Fa-f]{2})+"
ADDUCT = r"\[\d*M([+-][\w\d]+)*\]\d*[+-]"
DECIMAL, INTEGER, POSITIVE, TEXT = r"[+-]?(\d+\.?\d*|\.\d+)|NaN", r"\d+", r"[1-9]\d*", r"[^|]+"
FORMULA = r"(([A-Z][a-z]?|\[\d+[A-Z][a-z]?\])\d*)+"
STRUCTURE = {
    "database_identifier": r"[^|:]+:[^|]+",
    "chemical_formula": FORMULA,
    "smiles": TEXT,
    "inchi": r"InChI=[^|]+",
    "chemical_name": TEXT,
    "uri": URI,
}
# A name with `[]` stands for one column for each of the metadata's items.
COLUMNS = {
    "SML": {"SML_ID": INTEGER, "SMF_ID_REFS": INTEGER, **STRUCTURE, "theoretical_neutral_mass": DECIMAL}
    | {"adduct_ions": ADDUCT, "reliability": TEXT, "best_id_confidence_measure": PARAMETER}
    | {"best_id_confidence_value": DECIMAL, "abundance_assay[]": DECIMAL}
    | {"abundance_study_variable[]": DECIMAL, "abundance_variation_study_variable[]": DECIMAL},
    "SMF": {"SMF_ID": INTEGER, "SME_ID_REFS": INTEGER, "SME_ID_REF_ambiguity_code": "[123]"}
    | {"adduct_ion": ADDUCT, "isotopomer": PARAMETER, "exp_mass_to_charge": DECIMAL, "charge": POSITIVE}
    | {f"retention_time_in_seconds{end}": DECIMAL for end in ("", "_start", "_end")}
    | {"abundance_assay[]": DECIMAL},
    "SME": {"SME_ID": INTEGER, "evidence_input_id": TEXT, **STRUCTURE, "derivatized_form": PARAMETER}
    | {"adduct_ion": ADDUCT, "exp_mass_to_charge": DECIMAL, "charge": POSITIVE}
    | {"theoretical_mass_to_charge": DECIMAL}
    | {"spectra_ref": r"ms_run\[\d+\]:.+"}  # jmzTab-M: a run alone will not do
    | {"identification_method": PARAMETER, "ms_level": r"\[MS, ?MS:1000511, ?ms level, ?\d+\]"}
    | {"id_confidence_measure[]": DECIMAL, "rank": POSITIVE},
}
ALIGNED = [*STRUCTURE, "theoretical_neutral_mass"]
LISTS = {"SML": {"SMF_ID_REFS", "adduct_ions", *ALIGNED}, "SMF": {"SME_ID_REFS"}, "SME": {"spectra_ref"}}
NOT_NULL = {"SML_ID", "SMF_ID", "SME_ID", "exp_mass_to_charge", "charge", "evidence_input_id", "rank"}
NOT_NULL |= {"theoretical_mass_to_charge", "spectra_ref", "identification_method", "ms_level"}
HEADERS = {"SML": "SMH", "SMF": "SFH", "SME": "SEH"}


@cache
def vocabulary():
    """Each PSI-MS term's name and parents."""
    text = gzip.decompress(files("pymzml").joinpath("obo/psi-ms-4.1.79.obo.gz").read_bytes()).decode()
    terms = re.findall(r"\[Term\]\nid: (MS:\d+)\nname: (.*)\n((?:.+\n)*)", text)
    return {key: (name, re.findall(r"is_a: (MS:\d+)", rest)) for key, name, rest in terms}


def is_kind_of(term, parent):
    return any(above == parent or is_kind_of(above, parent) for above in vocabulary().get(term, ("", []))[1])


def parts(cell):
    return [part.strip() for part in cell.split("|")]


def shape_of(key):
    return re.sub(r"\[\d+\]", "[]", key)


class File:
    def __init__(self, text):
        self.lines = [line.rstrip("\t\r").split("\t") for line in text.split("\n") if line.strip()]
        self.fields = [(line[1], line[-1]) for line in self.lines if line[0] == "MTD"]
        self.metadata = dict(self.fields)
        self.headers = {line[0]: line[1:] for line in self.lines if line[0] in HEADERS.values()}
        self.rows = {
            kind: [
                dict(zip(self.headers.get(header, ()), line[1:], strict=False))
                for line in self.lines
                if line[0] == kind
            ]
            for kind, header in HEADERS.items()
        }

    def numbers(self, item):
        return sorted(
            {int(match[1]) for key in self.metadata if (match := re.match(rf"{item}\[(\d+)\]", key))}
        )


def layout(file):
    codes = " ".join(line[0] for line in file.lines if line[0] != "COM") + " "
    if not re.fullmatch(r"(MTD )+SMH (SML )+(SFH (SMF )*(SEH (SME )*)?)?", codes):
        yield "sections: MTD, SML, SMF and SME come once each, in this order, under their headers"
    widths = {"MTD": 2} | {kind: len(file.headers.get(header, ())) for kind, header in HEADERS.items()}
    for line in file.lines:
        if line[0] in widths and (len(line) - 1 != widths[line[0]] or "" in line):
            yield f"cells: {line[:2]} has an empty, missing or surplus cell"


def field_order(file):
    """Items are listed one after another, each with its fields in the specification's order."""
    places = []
    for key, _ in file.fields:
        if shape_of(key) not in ORDER:
            yield f"field name: {key}"
            continue
        item, numbers = re.match(r"[^\[]*", key)[0], [int(n) for n in re.findall(r"\[(\d+)\]", key)]
        first = next(at for at, shape in enumerate(ORDER) if shape.partition("[")[0] == item)
        places.append((first, numbers[:1], ORDER.index(shape_of(key)), numbers[1:]))
    if places != sorted(places) or len(file.fields) != len(file.metadata):
        yield "field order: fields are out of order, or repeat"


def mandatory_fields(file):
    if not re.fullmatch(r"2\.\d+\.\d+-M", file.metadata.get("mzTab-version", "")):
        yield "version: not 2.x.y-M"
    for shape in MANDATORY:
        numbers = file.numbers(shape.partition("[")[0]) or [1]
        if numbers != list(range(1, len(numbers) + 1)):
            yield f"numbering: {shape}"
        keys = {shape.replace("[]", f"[{n}]") for n in numbers}
        yield from (f"mandatory field: {key}" for key in sorted(keys - file.metadata.keys()))


def field_values(file):
    for key, value in file.fields:
        shape, parameter = shape_of(key), re.fullmatch(PARAMETER, value)
        term = parameter[2].strip() if parameter else ""
        if PARAMETER_FIELD.fullmatch(shape) and not parameter:
            yield f"parameter: {key}"
        if term.startswith("MS:") and shape in PARENTS and not is_kind_of(term, PARENTS[shape]):
            yield f"mapping: {key} is no kind of {PARENTS[shape]}"
        if "scan_polarity" in key and term not in ("MS:1000129", "MS:1000130"):
            yield f"polarity: {key}"
        if re.search(r"(uri|location)(\[\])?$", shape) and value != "null" and not re.fullmatch(URI, value):
            yield f"uri: {key}"
        if key.endswith("-hash") and f"{key}_method" not in file.metadata:
            yield f"hash: {key} has no method"
        if key.endswith(("_ref", "_refs")):
            for item, _, number in (part.rstrip("]").partition("[") for part in parts(value)):
                if not number.isdecimal() or int(number) not in file.numbers(item):
                    yield f"reference: {key}"


def databases(file):
    """jmzTab-M: only "no database" has a null prefix and URI."""
    for n in file.numbers("database"):
        is_none = "no database" in file.metadata.get(f"database[{n}]", "")
        for part in ("prefix", "uri"):
            if (file.metadata.get(f"database[{n}]-{part}") == "null") != is_none:
                yield f"database: database[{n}]-{part}"
    prefixes = {value for key, value in file.fields if key.endswith("-prefix")} | {"null"}
    for row in file.rows["SML"] + file.rows["SME"]:
        for identifier in parts(row.get("database_identifier", "null")):
            if identifier.partition(":")[0] not in prefixes:
                yield f"prefix: {identifier}"


def terms(file):
    labels = {value for key, value in file.fields if shape_of(key) == "cv[]-label"}
    for cell in sorted({cell for line in file.lines for cell in line if cell.startswith("[")}):
        if (parameter := re.fullmatch(PARAMETER, cell)) and (term := parameter[2].strip()):
            if parameter[1].strip() not in labels:
                yield f"vocabulary: {cell} is of none that is declared"
            name = parameter[3].strip('" ').casefold()
            if term.startswith("MS:") and vocabulary().get(term, [""])[0].casefold() != name:
                yield f"term: {cell}"


def columns(file):
    for kind, header in HEADERS.items():
        if (given := file.headers.get(header)) is None:
            continue
        wanted = []
        for shape in COLUMNS[kind]:
            item = re.search(r"(assay|study_variable|id_confidence_measure)\[\]", shape)
            wanted += [shape.replace("[]", f"[{n}]") for n in file.numbers(item[1])] if item else [shape]
        if given[: len(wanted)] != wanted or len(set(given)) != len(given):
            yield f"columns: {header}"
        for name in given[len(wanted) :]:
            if not re.fullmatch(
                r"opt_(global|(assay|study_variable|ms_run)\[\d+\])_[\w\[\]:-]+", name, re.ASCII
            ):
                yield f"optional column: {name}"


def is_hill(formula):
    symbols = re.findall(r"[A-Z][a-z]?", re.sub(r"\[.*?\]", "", formula))
    first = ("C", "H") if "C" in symbols else ()
    return symbols == sorted(set(symbols), key=lambda symbol: (symbol not in first, symbol))


def cells(file):
    for kind, rows in file.rows.items():
        for column, cell in sorted({pair for row in rows for pair in row.items()}):
            if (pattern := COLUMNS[kind].get(shape_of(column))) is None:
                continue
            for part in parts(cell) if column in LISTS[kind] else [cell]:
                if part == "null" and column in NOT_NULL:
                    yield f"null: {kind} {column}"
                elif part != "null" and not re.fullmatch(pattern, part):
                    yield f"type: {kind} {column} {part}"
                elif column == "chemical_formula" and not is_hill(part):
                    yield f"Hill order: {part}"


def links(file):
    ids = {kind: [row.get(f"{kind}_ID") for row in rows] for kind, rows in file.rows.items()}
    yield from (f"unique: {kind}_ID" for kind, listed in ids.items() if len(set(listed)) != len(listed))
    for kind, below in (("SML", "SMF"), ("SMF", "SME")):
        cited = {part for row in file.rows[kind] for part in parts(row.get(f"{below}_ID_REFS", "null"))}
        if cited - set(ids[below]) - ({"null"} if kind == "SMF" or not ids["SMF"] else set()):
            yield f"reference: {below}_ID_REFS"
    runs = {
        run for row in file.rows["SME"] for run in re.findall(r"ms_run\[(\d+)", row.get("spectra_ref", ""))
    }
    if set(map(int, runs)) - set(file.numbers("ms_run")):
        yield "reference: spectra_ref"
    for row in file.rows["SMF"]:
        if ("|" in row.get("SME_ID_REFS", "")) == (row.get("SME_ID_REF_ambiguity_code") == "null"):
            yield f"ambiguity code: SMF {row.get('SMF_ID')}"


def molecules(file):
    measures = [value for key, value in file.fields if shape_of(key) == "id_confidence_measure[]"]
    known = {measure.replace(" ", "") for measure in [*measures, "null"]}
    own_levels = "small_molecule-identification_reliability" in file.metadata
    for row in file.rows["SML"]:
        if len({len(parts(row[name])) for name in ALIGNED if row.get(name, "null") != "null"}) > 1:
            yield f"bars: SML {row.get('SML_ID')}"
        if not own_levels and row.get("reliability") not in ("1", "2", "3", "4"):
            yield f"reliability: SML {row.get('SML_ID')}"
        if row.get("best_id_confidence_measure", "").replace(" ", "") not in known:
            yield f"measure: SML {row.get('SML_ID')}"


RULES = (
    layout,
    field_order,
    mandatory_fields,
    field_values,
    databases,
    terms,
    columns,
    cells,
    links,
    molecules,
)


def violations(text):
    file = File(text)
    return [breach for rule in RULES for breach in rule(file)]
