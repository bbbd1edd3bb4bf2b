"""Reading a file has nothing to do with the warnings' trials, which would take most of the time."""

import pytest


@pytest.fixture(autouse=True)
def no_design_warnings(monkeypatch):
    monkeypatch.setattr("didfew.analysis.warnings.judge.Judge.concern", lambda *given, **keys: None)
