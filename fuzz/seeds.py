"""Small made-up inputs that each parser accepts, for the fuzzer to change."""

import base64
import io
import json
import zipfile
import zlib
from functools import cache
from importlib.resources import files

import numpy as np

MSP = [
    'Name: ethanol\nPrecursorMZ: 47.0491\nPrecursor_type: [M+H]+\nIon_mode: P\nRetentionTime: 1.5 min\nFormula: C2H6O\n'
    'RI: SemiStdNP=427/19/60 StdPolar=932\nSynon: $:0520\nComments: "SMILES=CCO" Parent=47.05\n'
    'Num Peaks: 2\n29.0386 999 "C2H5+"\n31,0178\t50\n\nNAME: b\nCHARGE=2+ and 3+\nNum Peaks: 3\n40 147; 41 57; 70:10\n',
    "NAME:c\nRI:1586.2\nRT:9.648\nNUM PEAKS: 2\n( 52 3) ( 55 136)\n",
]  # fmt: skip
MGF = [
    "# made up\nCHARGE=1+\nBEGIN IONS\nTITLE=a M-H\nPEPMASS=191.0197 500 1-\nION=[M-H]-\nRTINSECONDS=90\nMSLEVEL=2\n"
    "INCHI=InChI=1S/CH4/h1H4\n87.0088 45\n111.0088 1e3 1-\nEND IONS\nBEGIN IONS\nName: b\n50 1\nEND IONS\n"
]
MASSBANK = [
    "ACCESSION: X1\nRECORD_TITLE: a\nCH$NAME: a\nCH$NAME: b\nCH$FORMULA: [C5H14NO]+\nCH$LINK: CAS 1-2-3\n"
    "AC$MASS_SPECTROMETRY: ION_MODE POSITIVE\nAC$CHROMATOGRAPHY: RETENTION_TIME 90 sec\n"
    "MS$FOCUSED_ION: PRECURSOR_M/Z 104.107\nPK$ANNOTATION: m/z formula\n  60.08 C3H10N+\n"
    "PK$NUM_PEAK: 2\nPK$PEAK: m/z int. rel.int.\n  60.08 30 300\n  104.1 100 999\n//\n"
]
_MONA_COMPOUND = {"names": [{"name": "a"}], "metaData": [{"name": "SMILES", "value": "CCO"}]}
_MONA_TIME = {"name": "retention time", "value": 1.5, "unit": "min"}
JSON = [
    json.dumps(
        [{"name": "a", "synonyms": ["b"], "fields": [["k", "v"]], "peaks": [[50, 1, "c"], [60.5, 2]]}]
    ),
    json.dumps({"spectra": [{"Precursor_MZ": "47.05", "Charge": 1, "peaks_json": "[[50,1]]"}]}),
    json.dumps({"id": "X1", "compound": [_MONA_COMPOUND], "metaData": [_MONA_TIME], "spectrum": "50:1 60:2"}),
]
MZSPECLIB = [
    "<mzSpecLib>\n<AttributeSet Spectrum=all>\nMS:1000465|scan polarity=MS:1000130|positive scan\n<Spectrum=1>\n"
    "MS:1003061|library spectrum name=a\n[1]MS:1000894|retention time=90\n[1]UO:0000000|unit=UO:0000010|second\n"
    "<Analyte=1>\nMS:1000866|molecular formula=C2H6O\n<Peaks>\n29.04\t999\t?\n<Cluster=1>\n"
]
SIRIUS = [
    ">compound a\n>parentmass 47.05\n>ionization [M + H]+\n#note b\n>collision 35\n29.04 9\n\n>ms1\n47.05 1\n"
]
FORMULAS = [
    "C5[13]C1H12O6",
    "[C5H14NO]+",
    "K4[Fe(CN)6].3H2O",
    "¹³C₆H₁₂O₆",
    "C8 H7 2H3 N'4 (18O)2",
    "C[13]2[2H3]",
]
ADDUCTS = [
    "[M+H-2H2O]+",
    "M+FA",
    "(2M+AcOH-H)-",
    "MH22+",
    "[Cat]+•",
    "[M6C13+37Cl+2i]²⁻",
    "M+2Na;2+",
    "M-e[1+]",
]
EXPRESSIONS = [
    "unknown AND water AND only in plants",
    'NOT (water OR "hydrogen-cyanide") AND loss 162.053',
    "named OR never in animals OR (organ liver AND loss H2O)",
    "QUERY scaninfo(MS2DATA) WHERE MS2PREC=(195.1 OR formula(C8H11N4O2))",
    "MS2PROD=184.0733:TOLERANCEPPM=10:INTENSITYPERCENT=5 AND MS2NL=18.0106",
]
RULES = [
    "name\tkind\tformula\tpolarity\tsubstructure\tsmarts\nwater\tloss\tH2O\tpositive\tacid\tC(=O)[OH]\n",
    "name;kind;mass;polarity\nhead;product;184,0733;positive\nstep;difference;14,0157;both\n",
]
SAMPLE_SHEETS = [
    "file,species,organ,group,type,order,batch,scale\na.mzML,mouse,liver,wt,sample,1,1,0.5\nb,,,,blank,2,1,\n",
    "filename\tATTRIBUTE_group\tSampleType\na.mzML\tcontrol\tanimal\n",
    'sep=;\nMade-up samples\nsample;group;dose\na;"a;b";1,5\n',
]
EDIT_SHEETS = [
    "id,name,rt,adduct,formula,smiles,charge,ri,peaks,shelf\n1,a,1.5,M+H,CH4,C,1+,(clear),50:1 60:2,B4\n"
]
FEATURE_TABLES = [
    "id,mz,rt_min,s1,s2\nF1,195.0877,2.5,1000,1100\nF2,166.0863,1.5,n.d.,0\n",
    "row ID,row m/z,row retention time,a.mzML Peak height,b.mzML Peak height\n1,195.0877,2.5,1000,0\n",
    "\t\t\t\tClass\tx\ty\n\t\t\t\tFile type\tSample\tBlank\n"
    "Alignment ID\tAverage Rt(min)\tAverage Mz\tAdduct type\tMS/MS spectrum\ts1\ts2\n"
    "0\t2.5\t195.0877\t[M+H]+\t138.07:100 110.07:20\t1000\t10\n",
]
MZTAB = [
    "MTD\tmzTab-version\t2.0.0-M\nMTD\tms_run[1]-location\tfile:///a.mzML\n"
    "MTD\tms_run[1]-scan_polarity[1]\t[MS, MS:1000130, positive scan, ]\nMTD\tsample[1]\ta\n"
    "MTD\tsample[1]-species[1]\t[NCBITaxon, NCBITaxon:10090, Mus musculus, ]\nMTD\tassay[1]\ta\n"
    "MTD\tassay[1]-sample_ref\tsample[1]\nMTD\tassay[1]-ms_run_ref\tms_run[1]\nMTD\tstudy_variable[1]\twt\n"
    "MTD\tstudy_variable[1]-assay_refs\tassay[1]\nSMH\tSML_ID\tSMF_ID_REFS\tchemical_name\nSML\t1\t1\tcaffeine\n"
    "SFH\tSMF_ID\tadduct_ion\texp_mass_to_charge\tcharge\tretention_time_in_seconds\tabundance_assay[1]\n"
    "SMF\t1\t[M+H]1+\t195.0877\t1\t150\t1000\n"
]
WORKBOOK_PARTS = ("xl/worksheets/sheet1.xml", "xl/styles.xml", "xl/workbook.xml")
_MZ = np.array([100.0, 100.01, 100.02, 150.5])
_INTENSITY = np.array([10.0, 90.0, 10.0, 500.0])


def methods() -> list[str]:
    presets = sorted(files("mzlore.libraries").joinpath("methods").iterdir(), key=lambda file: file.name)
    own = 'extends = "lc"\nms1_tolerance = "10ppm"\n[acquisition]\nwindows = [[400, 425], [424, 450]]\n'
    return [own, *('extends = "lc"\n' + file.read_text() for file in presets if file.name.endswith(".toml"))]


def _terms(*terms: tuple[int, object] | int) -> str:
    pairs = [term if isinstance(term, tuple) else (term, "") for term in terms]
    return "".join(f'<cvParam accession="MS:{number}" value="{value}"/>\n' for number, value in pairs)


def _mzml_spectrum(number: int, head: str, scan: str = "", tail: str = "") -> str:
    arrays = ""
    for kind, precision, compression, data in (
        (1000514, 1000523, 1000574, zlib.compress(_MZ.astype("<f8").tobytes())),
        (1000515, 1000521, 1000576, _INTENSITY.astype("<f4").tobytes()),
    ):
        binary = f"<binary>{base64.b64encode(data).decode()}</binary>"
        arrays += f"<binaryDataArray>{_terms(kind, precision, compression)}{binary}</binaryDataArray>\n"
    time = f'<cvParam accession="MS:1000016" value="{number}" unitName="second"/>\n'
    return (
        f'<spectrum id="scan={number}" defaultArrayLength="4">{head}<scanList><scan>{time}{scan}</scan></scanList>\n'
        f"{tail}<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
    )


def mzml() -> list[str]:
    shared = '<referenceableParamGroupRef ref="a"/>'
    window = (
        f"<scanWindowList><scanWindow>{_terms((1000501, 70), (1000500, 280))}</scanWindow></scanWindowList>"
    )
    precursor = (
        f"<precursorList><precursor><isolationWindow>{_terms((1000827, 150.5), (1000828, 0.5), (1000829, 0.5))}"
        f"</isolationWindow><selectedIonList><selectedIon>{_terms((1000744, 150.5))}</selectedIon></selectedIonList>"
        f"<activation>{_terms((1000045, 20))}</activation></precursor></precursorList>"
    )
    survey = _mzml_spectrum(1, shared + _terms((1000511, 1)), window)
    others = (
        _mzml_spectrum(2, shared + _terms((1000511, 2)), tail=precursor),
        _mzml_spectrum(2, _terms((1000511, 1), 1000128, 1000129), _terms((1002476, 12.5), (1001581, -40))),
    )
    return [
        '<mzML xmlns="http://psi.hupo.org/ms/mzml"><referenceableParamGroupList><referenceableParamGroup id="a">'
        f"{_terms(1000127, 1000130)}</referenceableParamGroup></referenceableParamGroupList>"
        f'<run id="r"><spectrumList count="2">\n{survey}{other}</spectrumList></run></mzML>\n'
        for other in others
    ]


@cache
def workbook_parts() -> dict[str, bytes]:
    """The files inside a small `.xlsx`."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["sample", "group", "day"])
        sheet.write(1, 0, 1, book.add_format({"num_format": "000"}))
        sheet.write(1, 2, 45000.5, book.add_format({"num_format": "yyyy-mm-dd"}))
        sheet.write(2, 0, 0.25, book.add_format({"num_format": '0.0%;"n"-0'}))
        sheet.merge_range("B2:B3", "control")
    with zipfile.ZipFile(content) as packed:
        return {name: packed.read(name) for name in packed.namelist()}


def workbook() -> list[bytes]:
    """The parts that we read ourselves, unpacked, so that changes get past the zip's checksums."""
    return [b"\f".join(workbook_parts()[name] for name in WORKBOOK_PARTS)]


def mzxml() -> list[str]:
    pairs = np.column_stack([_MZ, _INTENSITY])
    plain = base64.b64encode(pairs.astype(">f4").tobytes()).decode()
    packed = base64.b64encode(zlib.compress(pairs.astype(">f8").tobytes())).decode()
    return [
        '<mzXML><msRun><msIonisation value="ESI"/><dataProcessing centroided="1"/>\n'
        '<scan num="1" msLevel="1" retentionTime="PT1.5S" polarity="+" peaksCount="4" centroided="0">\n'
        f'<peaks precision="32" contentType="m/z-int">{plain}</peaks>\n'
        '<scan num="2" msLevel="2" retentionTime="PT1M2S" collisionEnergy="20" peaksCount="4">\n'
        '<precursorMz windowWideness="1.0">150.5</precursorMz>\n'
        f'<peaks precision="64" compressionType="zlib">{packed}</peaks>\n</scan></scan></msRun></mzXML>\n'
    ]


def andi() -> list[bytes]:
    from scipy.io import netcdf_file

    content = io.BytesIO()
    with netcdf_file(content, "w") as file:
        file.experiment_type = "Centroided Mass Spectrum"
        file.test_ionization_mode = "Electron Impact"
        file.createDimension("scan", 2)
        file.createDimension("point", 4)
        for name, kind, dimension, values in (
            ("scan_acquisition_time", "d", "scan", [1, 2]),
            ("scan_index", "i", "scan", [0, 2]),
            ("point_count", "i", "scan", [2, 2]),
            ("mass_values", "f", "point", _MZ),
            ("intensity_values", "f", "point", _INTENSITY),
        ):
            file.createVariable(name, kind, (dimension,))[:] = values
        file.variables["mass_values"].scale_factor = 0.5
        file.variables["scan_acquisition_time"].units = "seconds"
        file.flush()
        return [content.getvalue()]


LIBRARY_TABLES = (
    "id,name,mz,formula,z,RT (min),column\nA,glycine,75.032,C2H5NO2,-1,5.2,HILIC\n",
    "name,exact mass,adduct,RT,CE,peaks\nalanine,89.0477,M+H,280,20,44.05:9 90.05:1\n",
)
