"""Everything in surface.toml still works. Whatever has been added since is ignored."""

import importlib
import inspect
import shutil
import subprocess
import sys
import tomllib
from contextlib import chdir
from operator import attrgetter
from pathlib import Path

import httpx
import pytest
from fastapi.testclient import TestClient
from released.simulated_lab import write_lab
from released.visitor import columns_of, command, command_line, csv_shape, file_columns, with_numbers

from mzlore.kb import errors
from mzlore.kb.store import Store
from mzlore.web.app import create_app

SURFACE = tomllib.loads(Path(__file__).with_name("surface.toml").read_text("utf-8"))


def each(section, label):
    return pytest.mark.parametrize("listed", SURFACE[section], ids=lambda listed: listed[label][:70])


def missing(listed, present):
    return [name for name in listed if name not in present]


def attempt(action, *arguments):
    """The result, or else the exception, so that one broken step fails only its own test."""
    try:
        return action(*arguments)
    except Exception as error:
        return error


def outcome(result):
    if isinstance(result, Exception):
        raise result
    return result


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    write_lab(folder)
    return folder


@pytest.fixture(scope="module")
def printed(lab):
    """Runs the steps in order, which fills the store."""
    with chdir(lab):
        return {step["run"]: attempt(command_line, step["run"]) for step in SURFACE["step"]}


@pytest.fixture(scope="module")
def filled(lab, printed):
    with Store(lab / "store") as store:
        yield store


@pytest.fixture(scope="module")
def client(filled):
    return TestClient(create_app(filled, token=None), base_url="http://localhost")


@pytest.fixture(scope="module")
def returned(lab, printed):
    """Makes the calls in order, on a copy of the filled store."""
    shutil.copytree(lab / "store", lab / "copy")
    with chdir(lab), Store("copy") as store:
        names = {"store": store}
        for module, listed in SURFACE["modules"].items():
            names |= {name: getattr(importlib.import_module(module), name, None) for name in listed}

        def evaluate(python):
            return eval(with_numbers(python, "copy"), names)

        return {call["python"]: attempt(evaluate, call["python"]) for call in SURFACE["call"]}


@each("command", "name")
def test_a_command_takes_its_flags(listed, tmp_path):
    options = [word for flag in listed.get("options", []) for word in (flag, "1")]
    words = [*listed["name"].split(), *listed.get("switches", []), *options]
    # Unknown flags are refused before --help is answered, and values are judged after it.
    answer = command([*words, "--help"], tmp_path)
    assert (answer.code, answer.err) == (0, "")
    assert answer.out.startswith(f"Usage: mzlore {listed['name']}")


def test_help_does_not_hide_an_unknown_flag(tmp_path):
    assert command(["bin", "rank", "--never-released", "--help"], tmp_path).code == 2


def test_the_steps_run_every_command():
    lines = [
        step["run"].removeprefix("--store other ").removeprefix("--store restored ")
        for step in SURFACE["step"]
    ]
    unused = [
        c["name"]
        for c in SURFACE["command"]
        if not any(f"{line} ".startswith(c["name"] + " ") for line in lines)
    ]
    assert unused == ["serve", "store move"]  # each has a test of its own


@each("step", "run")
def test_a_command_line_works(listed, printed, lab):
    answer = outcome(printed[listed["run"]])
    assert answer.code == listed.get("code", 0), answer.err
    assert missing(listed.get("shows", []), answer.out) == []
    if "columns" in listed:
        columns, rows = csv_shape(answer.out)
        assert missing(listed["columns"], columns) == []
        assert rows or listed.get("empty")
    for name, columns in listed.get("files", {}).items():
        assert (lab / name).stat().st_size
        assert missing(columns, file_columns(lab / name)) == []


def test_a_store_moves_to_postgresql(tmp_path, lab, postgres):
    assert command(["library", "import", str(lab / "standards.msp"), "--name", "a"], tmp_path).code == 0
    assert command(["store", "move", "--catalog", postgres()], tmp_path).code == 0
    assert (tmp_path / "catalog.url").exists()
    assert "tryptophan" in command(["library", "show", "a"], tmp_path).out


def test_serve_prints_its_address_and_wants_its_token(filled):
    token = "a-simulated-token"
    program = "import sys; from mzlore.cli.main import run; run(sys.argv[1:])"
    words = ["--store", str(filled.path), "serve", "--host", "127.0.0.1", "--port", "0", "--token", token]
    with subprocess.Popen(
        [sys.executable, "-c", program, *words], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            with httpx.Client(base_url=server.stdout.readline().strip(), timeout=60, trust_env=False) as web:
                assert web.get("/api/bins").status_code == 401
                assert web.get("/api/bins", headers={"Authorization": f"Bearer {token}"}).json()["rows"]
                assert web.get(f"/?token={token}", follow_redirects=True).status_code == 200
        finally:
            server.terminate()


@each("view", "name")
def test_a_view_has_its_columns(listed, filled):
    columns = ", ".join(f'"{column}"' for column in listed["columns"])
    rows = filled.sql(f"SELECT {columns} FROM {listed['name']}")
    assert rows.column_names == listed["columns"]
    assert len(rows)


@each("page", "get")
def test_a_page_answers(listed, client, filled):
    address = httpx.URL(with_numbers(listed["get"], filled.path))
    answer = client.get(address)
    assert answer.status_code == 200, answer.text
    assert missing(listed["shows"], answer.text) == []
    assert not any(text in answer.text for text in listed.get("hides", []))
    # An unknown parameter is ignored, so refusing a senseless value shows that one is still read.
    for parameter in listed.get("checks", []):
        assert client.get(address.copy_set_param(parameter, "(senseless")).is_client_error, parameter


@each("api", "route")
def test_an_api_route_answers(listed, client, filled):
    method, path = listed["route"].split()
    described = client.get("/openapi.json").json()["paths"][path][method.lower()]
    assert missing(listed["parameters"], [own["name"] for own in described.get("parameters", [])]) == []
    address = httpx.URL(with_numbers(listed["example"], filled.path))
    answer = client.request(method, address, json=listed.get("body"))
    assert answer.status_code == 200, answer.text
    assert missing(listed["keys"], answer.json()) == []
    for key, columns in listed.get("lists", {}).items():
        assert missing(columns, answer.json()[key][0]) == []
    for field in listed.get("body", {}):
        assert client.request(method, address, json=listed["body"] | {field: [[]]}).status_code == 422, field
    if "rows" in listed["keys"]:
        columns, rows = csv_shape(client.get(address.copy_set_param("format", "csv")).text)
        assert missing(listed["lists"]["rows"], columns) == []
        assert rows == answer.json()["total"]


@pytest.mark.parametrize("module", SURFACE["modules"])
def test_a_module_has_its_names(module):
    assert missing(SURFACE["modules"][module], dir(importlib.import_module(module))) == []


def test_the_kinds_of_error_are_kept(filled):
    for kind in (errors.InputError, errors.NotFoundError, errors.StoreError):
        assert issubclass(kind, errors.MzloreError)
    with pytest.raises(errors.NotFoundError):
        filled.libraries.show("absent")
    with pytest.raises(errors.InputError):
        filled.sql("DROP TABLE bins")


@each("function", "name")
def test_a_function_takes_its_arguments(listed, tmp_path):
    owner, _, name = listed["name"].partition(":")
    with Store(tmp_path) as store:
        signature = inspect.signature(
            attrgetter(name)(store if owner == "store" else importlib.import_module(owner))
        )
    positional = {name: name for name in listed.get("positional", [])}
    keywords = {name: name for name in listed.get("keywords", [])}
    by_place = signature.bind(*positional, **keywords).arguments
    assert {name: by_place.get(name) for name in positional} == positional
    signature.bind(**positional, **keywords)
    signature.bind(**dict.fromkeys(listed.get("required", [])))


@each("call", "python")
def test_a_call_works(listed, returned):
    value = outcome(returned[listed["python"]])
    if "columns" in listed:
        assert missing(listed["columns"], columns_of(value)) == []
        assert len(value) or listed.get("empty")
    if "type" in listed:
        assert listed["type"] in [kind.__name__ for kind in type(value).__mro__]
    if "equals" in listed:
        assert value == listed["equals"]
    for attribute in listed.get("attributes", []):
        attrgetter(attribute)(value)
