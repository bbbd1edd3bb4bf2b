"""Whatever a spec file holds, loading it gives a spec or a clear error."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from didfew.errors import DidfewError
from didfew.spec.document import load
from didfew.spec.model import Spec

VALID = {"data": "a.csv", "outcome": "y", "group": "g", "time": "t", "treatment": "d"}
KEYS = st.sampled_from(
    [*Spec.model_fields, "path", "start", "groups", "name", "encoding", "<<", "0"]
)
SCALARS = st.sampled_from(
    [
        *("a", "1", "-1", "0.5", "1e999", "nan", "NO", "~", "''", "9" * 5000, "cluster", "time"),
        *("&a x", "*a", "!!python/object/apply:os.getcwd []", "? a", "|", '"\\0"', '"\\ud800"'),
    ]
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(KEYS, inner, max_size=3).map(
            lambda items: "{" + ", ".join(f"{key}: {value}" for key, value in items.items()) + "}"
        )
    ),
    max_leaves=5,
)
SPECS = st.dictionaries(KEYS, VALUES, max_size=2).map(
    lambda keys: "".join(f"{key}: {value}\n" for key, value in (VALID | keys).items()).encode()
)
OVERRIDES = st.tuples(st.lists(KEYS, min_size=1, max_size=3).map(".".join), VALUES).map("=".join)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "spec.yaml"


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(SPECS | st.text().map(str.encode) | st.binary(), st.lists(OVERRIDES, max_size=1))
def test_any_file_gives_a_spec_or_a_clear_error(path, content, overrides):
    path.write_bytes(content)
    try:
        spec = load(path, overrides).validate(Spec)
    except DidfewError as problem:
        assert str(problem).startswith((str(path), "--set"))
    else:
        assert spec.outcome and spec.group and spec.time
