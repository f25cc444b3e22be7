import subprocess
import sys

import pytest


@pytest.fixture
def score(data, scorecard):
    """Runs a part, requires that it reaches its aims, and returns its figures."""

    def score(part):
        done = subprocess.run([sys.executable, "-B", scorecard, part], capture_output=True, text=True)
        print(done.stdout)
        assert done.returncode == 0, done.stdout + done.stderr
        return [float(line.rpartition(": ")[2].split()[0]) for line in done.stdout.splitlines()]

    return score
