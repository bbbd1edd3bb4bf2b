"""Reading a file has nothing to do with the warnings' trials."""

import pytest


@pytest.fixture(autouse=True, scope="module")
def _without_trials(no_trials):
    pass
