"""Public libraries, read in place."""

import csv
import gzip

from mzlore.kb.formats.record import records_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.formats.spectrum_writer import write_spectra
from mzlore.kb.spectra import Spectra, Spectrum
from mzlore.kb.spectra.splash import splashes


def test_dialects_give_the_expected_counts_and_survive_export(data, tmp_path):
    folder = data / "knowledge/dialects"
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        reading = read_spectra(folder / row["file"], strict=True).records.drop(["source"])
        sizes = [len(peaks) for peaks in reading["peak_mz"]]
        assert [len(sizes), sum(sizes), sizes.count(0)] == [
            int(row[c]) for c in ("spectra", "peaks", "spectra_without_peaks")
        ], row["file"]
        for suffix in ("msp", "mgf", "json"):
            write_spectra(
                records_of(reading.append_column("source", reading["name"])), tmp_path / f"out.{suffix}"
            )
            assert read_spectra(tmp_path / f"out.{suffix}").records.drop(["source"]).equals(reading), (
                row["file"],
                suffix,
            )
        text = (folder / row["file"]).read_text("utf-8").replace("\n", "\r\n")
        (tmp_path / "resaved").write_bytes(text.encode("utf-16"))
        assert read_spectra(tmp_path / "resaved").records.drop(["source"]).equals(reading), row["file"]


def test_massbank_records_keep_their_credit_and_their_splash(data):
    folder = data / "knowledge/massbank/records"
    records = read_spectra(folder, strict=True).records.to_pylist()
    assert [record["accession"] for record in records] == sorted(path.stem for path in folder.iterdir())
    for record in records:
        assert (
            record["authors"]
            and record["licence"]
            and record["splash"] in (folder / record["source"]).read_text("utf-8")
        )


def test_splash_reference_vectors(data):
    rows = list(
        csv.reader(
            gzip.decompress((data / "knowledge/other_libraries/splash_reference_vectors.csv.gz").read_bytes())
            .decode()
            .splitlines()
        )
    )
    spectra = [
        Spectrum(*zip(*(map(float, pair.split(":")) for pair in row[2].split()), strict=True)) for row in rows
    ]
    assert len(rows) == 410 and splashes(Spectra.pack(spectra)) == [row[0] for row in rows]
