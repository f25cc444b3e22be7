"""Write simulated scans as mzML 1.1."""

from collections.abc import Iterable
from pathlib import Path

import pybase64
from isal import isal_zlib

from mzlore.kb.formats.atomic import user_file
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.run import Isolation, Scan

_MZ_UNIT = ' unitCvRef="MS" unitAccession="MS:1000040" unitName="m/z"'
_SECOND = ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"'


def _cv(number: int, name: str, value: object = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="{name}" value="{value}"{unit}/>'


def _head(count: int, electron_ionisation: bool) -> str:
    source = (
        _cv(1000389, "electron ionization")
        if electron_ionisation
        else _cv(1000073, "electrospray ionization")
    )
    return f"""<?xml version="1.0" encoding="utf-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0" id="simulated">
<cvList count="2">
<cv id="MS" fullName="PSI Mass Spectrometry Ontology" version="4.1.79"
    URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription><fileContent>{_cv(1000579, "MS1 spectrum")}<userParam name="simulated data"/>
</fileContent></fileDescription>
<softwareList count="1"><software id="simulator" version="1">
{_cv(1000799, "custom unreleased software tool", "mzlore simulator")}</software></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="instrument">{_cv(1000031, "instrument model")}
<componentList count="3"><source order="1">{source}</source><analyzer order="2">{_cv(1000084, "time-of-flight")}</analyzer>
<detector order="3">{_cv(1000253, "electron multiplier")}</detector></componentList>
</instrumentConfiguration></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="simulation"><processingMethod order="0" softwareRef="simulator">
{_cv(1000544, "Conversion to mzML")}</processingMethod></dataProcessing></dataProcessingList>
<run id="simulated" defaultInstrumentConfigurationRef="instrument">
<spectrumList count="{count}"{" " * (10 - len(str(count)))} defaultDataProcessingRef="simulation">
"""


def _array(values: Array, terms: str) -> str:
    text = pybase64.b64encode_as_string(isal_zlib.compress(values.tobytes(), 1))
    compression = _cv(1000574, "zlib compression")
    return f'<binaryDataArray encodedLength="{len(text)}">{terms}{compression}<binary>{text}</binary></binaryDataArray>\n'


def _precursor(isolation: Isolation) -> str:
    window = (
        _cv(1000827, "isolation window target m/z", isolation.target_mz, _MZ_UNIT)
        + _cv(
            1000828, "isolation window lower offset", round(isolation.target_mz - isolation.low, 6), _MZ_UNIT
        )
        + _cv(
            1000829, "isolation window upper offset", round(isolation.high - isolation.target_mz, 6), _MZ_UNIT
        )
    )
    return (
        f'<precursorList count="1"><precursor><isolationWindow>{window}</isolationWindow><selectedIonList count="1">'
        f"<selectedIon>{_cv(1000744, 'selected ion m/z', isolation.selected_mz, _MZ_UNIT)}</selectedIon></selectedIonList>"
        f"<activation>{_cv(1000133, 'collision-induced dissociation')}</activation></precursor></precursorList>\n"
    )


def _spectrum(index: int, scan: Scan, mz: Array, intensity: Array) -> str:
    return (
        f'<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{len(mz)}">\n'
        + _cv(1000511, "ms level", scan.ms_level)
        + (_cv(1000579, "MS1 spectrum") if scan.ms_level == 1 else _cv(1000580, "MSn spectrum"))
        + (_cv(1000129, "negative scan") if scan.polarity < 0 else _cv(1000130, "positive scan"))
        + _cv(1000127, "centroid spectrum")
        + f'\n<scanList count="1">{_cv(1000795, "no combination")}<scan>'
        + _cv(1000016, "scan start time", round(scan.rt_s, 4), _SECOND)
        + "</scan></scanList>\n"
        + (_precursor(scan.isolations[0]) if scan.ms_level == 2 else "")
        + '<binaryDataArrayList count="2">\n'
        + _array(mz.astype("<f8"), _cv(1000514, "m/z array", "", _MZ_UNIT) + _cv(1000523, "64-bit float"))
        + _array(intensity.astype("<f4"), _cv(1000515, "intensity array") + _cv(1000521, "32-bit float"))
        + "</binaryDataArrayList>\n</spectrum>\n"
    )


def write_mzml(
    path: Path, scans: Iterable[tuple[Scan, Array, Array]], electron_ionisation: bool = False
) -> None:
    with user_file(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as out:
        out.write(_head(0, electron_ionisation))
        count = 0
        for count, scan in enumerate(scans, 1):
            out.write(_spectrum(count - 1, *scan))
        out.write("</spectrumList>\n</run>\n</mzML>\n")
        out.seek(0)
        out.write(_head(count, electron_ionisation))  # of the same length, now with the true count
