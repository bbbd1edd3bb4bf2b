"""Outside `methods/`, code reads a method's declaration and never its name."""

import ast
import re
from pathlib import Path

import didfew
from didfew.methods.registry import NAMES

PACKAGE = Path(didfew.__file__).parent
MAY_NAME = ("methods/", "analysis/choice.py", "store/corrections.py", "store/replay.py")
WORDS = {"cluster", "pairs", "wild", "robust", "young"}  # which have everyday meanings too
# A diagnostic and a column that are called as methods are.
NAMESAKES = {("analysis/diagnostics.py", "effective_clusters"), ("store/compare.py", "forecast")}


def names_in(source):
    """The methods that the strings of some code name, docstrings aside."""
    tree = ast.parse(source)
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            for name in NAMES if id(node) not in docstrings else ():
                if re.search(
                    rf"^{name}$|`{name}`" if name in WORDS else rf"\b{name}\b", node.value
                ):
                    yield name


def test_the_search_finds_names_in_comparisons_and_in_messages():
    source = 'a == "cluster"; f"{b} Use ri_t or `wild`."; c = "a Dask cluster"'
    assert sorted(names_in(source)) == ["cluster", "ri_t", "wild"]


def test_only_the_rule_of_auto_and_the_records_of_releases_name_a_method():
    paths = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    found = {
        (place, name)
        for place, path in paths.items()
        if not place.startswith(MAY_NAME)
        for name in names_in(path.read_text(encoding="utf-8"))
    }
    assert found == NAMESAKES
