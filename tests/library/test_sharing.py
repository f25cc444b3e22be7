"""Exports for other programs, and downloads from a server that the test starts on the loopback address."""

import gzip
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from builders import msp

from mzlore.kb.formats.download import public_address
from mzlore.kb.formats.spectrum_files import read_spectra

ALANINE = msp(
    "\u03b2-alanine",
    '30.0338 0.00001; 72.0444 500 "loss of water"; 90.055 1000',
    SMILES="NCCC(=O)O",
    PrecursorMZ=90.055,
    Precursor_type="[M+H]+",
    RetentionTime=1.5,
    RI=1430,
    CE="20 eV",
    MSLEVEL=2,
    Synon="3-aminopropanoic acid",
    CASNO="107-95-9",
    Shelf='a=b "top"',
)
KEPT = [
    "inchikey",
    "precursor_mz",
    "adduct",
    "rt_s",
    "ri",
    "formula",
    "smiles",
    "collision_energy",
    "peak_mz",
]


@pytest.fixture
def exported(store, write, mzlore, tmp_path):
    store.libraries.import_files(write("a.msp", ALANINE + "Name: bare\nNum Peaks: 0\n"), "in house")

    def exported(name, *options, code=0):
        printed = mzlore("library", "export", "in house", "--out", tmp_path / name, *options, code=code)
        return tmp_path / name, printed.err

    return exported


def test_mzspeclib_gives_back_every_field(store, exported):
    path, _ = exported("a.mzSpecLib.txt")
    text = path.read_text("utf-8")
    assert "[1]MS:1000894|retention time=90\n[1]UO:0000000|unit=UO:0000010|second\n" in text
    assert "72.0444\t500\n" in text
    assert read_spectra(path).records.drop(["source"]) == store.libraries.records("in house").drop(["source"])


def test_massbank_records_have_the_mandatory_tags_in_order(store, exported):
    facts = ["authors=A. Chemist", "instrument=Q Exactive", "instrument_type=LC-ESI-QFT"]
    folder, said = exported("records", "--format", "massbank", *(w for f in facts for w in ("--set", f)))
    assert "1 records have no spectrum" in said and "without a valid licence (1);" in said
    [path] = folder.iterdir()
    lines = path.read_text("ascii").splitlines()
    assert path.name == "MSBNK-in_house-000001.txt"
    assert " ".join(dict.fromkeys(line.split(":")[0] for line in lines if line[0] != " ")) == (
        "ACCESSION RECORD_TITLE DATE AUTHORS LICENSE COMMENT CH$NAME CH$COMPOUND_CLASS CH$FORMULA CH$EXACT_MASS "
        "CH$SMILES CH$IUPAC CH$LINK AC$INSTRUMENT AC$INSTRUMENT_TYPE AC$MASS_SPECTROMETRY AC$CHROMATOGRAPHY "
        "MS$FOCUSED_ION PK$SPLASH PK$ANNOTATION PK$NUM_PEAK PK$PEAK //"
    )
    assert lines[1] == "RECORD_TITLE: beta-alanine; LC-ESI-QFT; MS2; 20 eV; [M+H]+"
    assert lines[-4:-1] == ["  30.0338 0.00001 1", "  72.0444 500 500", "  90.055 1000 999"]
    assert read_spectra(folder).records.select(KEPT) == store.libraries.records("in house")[:1].select(KEPT)
    assert "is there already" in exported("records", "--format", "massbank", code=1)[1]


def test_nist_msp_keeps_to_the_manual(store, exported):
    store.libraries.edit("in house", {1: {"name": "x" * 600, "note": "y" * 2000}})
    path, _ = exported("nist.msp", "--format", "nist")
    lines = path.read_bytes().decode("ascii").split("\r\n")
    fields = dict(line.split(": ", 1) for line in lines if ": " in line)
    assert lines[0] == "Name: " + "x" * 511 and len(fields["Comments"]) <= 1023
    assert [fields[key] for key in ("MW", "CAS#", "Num Peaks")] == ["89", "107-95-9", "3"]
    assert lines[-5:] == ["30.0338 0.00001", "72.0444 500", "90.055 1000", "", ""]
    assert read_spectra(path).records.select(KEPT) == store.libraries.records("in house")[:1].select(KEPT)


def test_amdis_gets_whole_masses(exported):
    path, _ = exported("a.msl")
    assert path.read_bytes().endswith(b"NUM PEAKS: 2\r\n( 72  500) ( 90 1000)\r\n\r\n")
    [record] = read_spectra(path).records.to_pylist()
    assert [record[c] for c in ("name", "ri", "rt_s", "formula")] == ["beta-alanine", 1430, 90, "C3H7NO2"]


BODY = gzip.compress(ALANINE.encode(), mtime=0)
ANSWERS = {
    "/lib.msp.gz": (200, {"Content-Length": len(BODY)}, BODY),
    "/moved": (302, {"Location": "/lib.msp.gz"}, b""),
    "/loop": (302, {"Location": "/loop"}, b""),
    "/cut.msp": (200, {"Content-Length": 9000}, ALANINE.encode()),
    "/chunks.msp": (200, {"Transfer-Encoding": "chunked"}, b"8\r\nName: a\n\r\nff\r\n50 1"),
    "/page.msp": (200, {}, b"\n<!DOCTYPE html><html>\nName: sign in\n</html>"),
    "/endless.msp": (200, {}, ALANINE.encode() * 100),
    "/huge.msp": (200, {"Content-Length": 10**12}, b""),
}


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.logins.append(self.headers["Authorization"])
            status, headers, body = self.server.answers.get(self.path.partition("?")[0], (404, {}, b"<html>"))
            self.send_response(status)
            for key, value in headers.items():
                self.send_header(key, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    def serve(answers=ANSWERS):
        server = HTTPServer(("127.0.0.1", 0), Handler)
        server.answers, server.logins = answers, []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        servers.append(server)
        return f"127.0.0.1:{server.server_port}", server.logins

    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()


def test_a_download_is_logged_with_its_checksum_and_no_credentials(store, serve):
    host, logins = serve()
    steps = []
    address = f"http://ann:hunter2@{host}/moved?v=3&token=hunter2"
    assert (
        store.libraries.import_files(address, "lib", progress=lambda *step: steps.append(step[:2])).added == 1
    )
    assert store.libraries.log("lib")["message"][0].as_py() == (
        f"Import moved; from http://{host}/moved?v=3&token=... with SHA-256 {hashlib.sha256(BODY).hexdigest()}"
    )
    assert logins == ["Basic YW5uOmh1bnRlcjI="] * 2 and steps == [(len(BODY), len(BODY))]
    assert not any(b"hunter2" in path.read_bytes() for path in store.path.rglob("*") if path.is_file())


def test_a_password_is_not_passed_to_another_server(mzlore, serve):
    second, logins = serve()
    first, _ = serve({"/a": (302, {"Location": f"http://{second}/lib.msp.gz"}, b"")})
    checksum = hashlib.sha256(BODY).hexdigest()
    mzlore("library", "import", f"http://ann:x@{first}/a", "--name", "lib", "--sha256", checksum)
    assert logins == [None]


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/loop", "redirects lead to no file"),
        ("/cut.msp", "cut off after"),
        ("/chunks.msp", "cut off"),
        ("/page.msp", "a web page"),
        ("/gone.msp", "404"),
        ("/endless.msp", "--max-mb"),
        ("/huge.msp", "--max-mb"),
        ("/lib.msp.gz", "its SHA-256 is"),
    ],
)
def test_a_failed_download_stores_nothing(store, mzlore, serve, path, message):
    address = f"http://ann:hunter2@{serve()[0]}{path}"
    said = mzlore(
        "library", "import", address, "--name", "l", "--max-mb", 0.01, "--sha256", "0" * 64, code=1
    ).err
    assert message in said and "hunter2" not in said and not len(store.libraries.list())


def test_a_signed_address_loses_its_secrets():
    assert (
        public_address("https://u:p@host/a?X-Amz-Signature=s&id=4#x")
        == "https://host/a?X-Amz-Signature=...&id=4"
    )
