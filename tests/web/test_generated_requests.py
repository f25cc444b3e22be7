"""Requests that schemathesis makes from the API's own description, sent to the application in this process."""

import os

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mzlore.web.app import create_app

pytestmark = pytest.mark.slow

schemathesis = pytest.importorskip("schemathesis", reason="schemathesis is not installed")
EXAMPLES = int(os.environ.get("MZLORE_TEST_EXAMPLES", "3"))
KNOWN = {"bin_id": [1, 2, 5], "name": ["lib", "early"], "record": [1, 3], "draft": [1, 2], "claim": [1, 2]}
KNOWN |= {"into": [1, 7], "other": [6, 7], "id": [1], "seen": [None], "author": ["ann"]}


def grounded(values, draw):
    """Most random names and numbers end at a 404, so these are ones that the store has."""
    if not isinstance(values, dict):
        return values
    return {
        key: draw(st.sampled_from(KNOWN[key])) if key in KNOWN else value for key, value in values.items()
    }


def test_no_generated_request_is_a_server_error(uncurated):
    app = create_app(uncurated, edit=True)
    schema = schemathesis.openapi.from_dict(app.openapi())
    schema.app = app
    answered = set()
    for operation in (result.ok() for result in schema.get_all_operations()):
        modes = [operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]

        @settings(max_examples=EXAMPLES, phases=[Phase.generate], derandomize=True)
        @given(st.one_of(modes), st.data())
        def send(case, data):
            for _ in ("as it was made", "with known names"):
                response = case.call(base_url="http://localhost", headers={"host": "localhost"})
                assert response.status_code < 500, response.text
                answered.add((case.method, response.status_code))
                for part in ("path_parameters", "query", "body"):
                    setattr(case, part, grounded(getattr(case, part), data.draw))

        send()
    assert answered >= {("GET", 200), ("POST", 200), ("POST", 404), ("POST", 422)}
