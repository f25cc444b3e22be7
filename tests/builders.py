"""Small inputs, written without the code under test."""

import base64
import zlib

import numpy as np
from hypothesis import strategies as st
from sqlalchemy import select

from mzlore.kb.spectra import Spectrum
from mzlore.kb.storage.models import metadata
from mzlore.pipeline.simulate.studies import Metabolome


def msp(name, peaks="50 10; 80 100", **fields):
    lines = [f"Name: {name}", *(f"{key}: {value}" for key, value in fields.items())]
    return "\n".join([*lines, f"Num Peaks: {peaks.count(';') + 1}", *peaks.split("; "), "", ""])


def spectrum(peaks, precursor_mz=None, polarity=0):
    return Spectrum(list(peaks), list(peaks.values()), precursor_mz, polarity)


@st.composite
def spectra(draw, min_peaks=0):
    """Masses on a coarse grid with a little jitter, so that matches and near misses are both common."""
    mass = st.builds(
        lambda whole, jitter: whole + jitter,
        st.integers(50, 62),
        st.sampled_from([0, 0.004, 0.013, 0.031, 0.3]),
    )
    peaks = draw(st.dictionaries(mass, st.floats(1, 1000), min_size=min_peaks, max_size=8))
    precursor = draw(st.sampled_from([None, 100.0, 100.004, 102.0, 103.013]))
    return spectrum(peaks, precursor, draw(st.sampled_from([0, 1, 1, -1])))


def cv(accession, value="", **more):
    extra = "".join(f' {key}="{text}"' for key, text in more.items())
    return f'<cvParam accession="MS:{accession}" value="{value}"{extra}/>'


def mzml_scan(
    time,
    mz=(),
    intensity=(),
    *,
    level=1,
    unit="second",
    native_id=None,
    window=None,
    terms=None,
    packed=False,
):
    arrays = ""
    for values, accession in ((mz, 1000514), (intensity, 1000515)):
        data = np.asarray(values, "<f8").tobytes()
        text = base64.b64encode(zlib.compress(data) if packed else data).decode()
        arrays += f"<binaryDataArray>{cv(accession)}{cv(1000523)}{cv(1000574 if packed else 1000576)}"
        arrays += f"<binary>{text}</binary></binaryDataArray>"
    isolation = "".join(
        cv(accession, value)
        for accession, value in zip((1000827, 1000828, 1000829), window or (), strict=False)
    )
    return (
        f'<spectrum id="{native_id or f"scan={time}"}">{cv(1000511, level)}'
        f"{cv(1000127) + cv(1000130) if terms is None else terms}"
        f"<scanList><scan>{cv(1000016, time, unitName=unit)}</scan></scanList>"
        f"<precursorList><precursor><isolationWindow>{isolation}</isolationWindow></precursor></precursorList>"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>"
    )


def mzml(scans):
    scans = list(scans)
    listed = f'<spectrumList count="{len(scans)}">{"".join(scans)}</spectrumList>'
    return f'<mzML xmlns="http://psi.hupo.org/ms/mzml"><run>{listed}</run></mzML>'


def bell(time, centre, height=1e5, sigma=2.0):
    return height * np.exp(-0.5 * ((time - centre) / sigma) ** 2)


def nearest(rows, mz, rt_s, da, seconds):
    """The row closest in time within a box, or None."""
    inside = [row for row in rows if abs(row["mz"] - mz) <= da and abs(row["rt_s"] - rt_s) <= seconds]
    return min(inside, key=lambda row: abs(row["rt_s"] - rt_s), default=None)


def contents(store):
    """Every catalogue row, without who stored it and when. Rows name data files by their content."""
    with store.storage.read() as db:
        return {
            name: db.execute(
                select(*(c for c in table.c if c.name not in ("created", "author"))).order_by(
                    *table.primary_key
                )
            ).all()
            for name, table in metadata.tables.items()
        }


def add_simulated_study(store, number):
    """Every such study holds the same 30 simulated compounds."""
    study = Metabolome(30, 0).study(0, np.arange(30), 4)
    features = [feature | {"snr": 500, "purity": 0.1} for feature in study.features]
    store.studies.add(f"study {number}", "binbase", study.samples, features, study.heights + 1 + number)
