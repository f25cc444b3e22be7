"""A PostgreSQL server of the tests' own, on a socket in a temporary folder."""

import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def postgres_server():
    """Gives a function that makes an empty database and returns its address."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found:
        pytest.skip("PostgreSQL is not installed")
    psycopg, programs = pytest.importorskip("psycopg"), Path(found).resolve().parent
    user = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program, *words):
            line = [programs / program, "-D", f"{folder}/db", *words]
            subprocess.run(line, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        def database():
            name = f"d{uuid.uuid4().hex}"
            with psycopg.connect(
                host=folder, port=5432, user="lab", dbname="postgres", autocommit=True
            ) as db:
                db.execute(f"CREATE DATABASE {name}")
            return f"postgresql://lab@/{name}?host={folder}&port=5432"

        call("initdb", "-U", "lab", "-A", "trust", "-E", "UTF8", "--no-sync")
        options = f"-k {folder} -p 5432 -c listen_addresses='' -c fsync=off"
        call("pg_ctl", "-w", "-l", f"{folder}/log", "-o", options, "start")
        try:
            yield database
        finally:
            call("pg_ctl", "-w", "-m", "immediate", "stop")
