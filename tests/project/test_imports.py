"""Imports run one way, and the numerical core knows nothing of files or tables."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import didfew

PACKAGE = Path(didfew.__file__).parent

# A part may import those before it. docs/architecture.md draws the same order.
ORDER = [
    "version",
    "identity",
    "errors",
    "limits",
    "wording",
    "progress",
    "threads",
    "dask_client",
    "engine",
    "inversion",
    "methods",
    "spec",
    "data",
    "analysis",
    "simulation",
    "report",
    "store",
    "api",
    "__init__",
    "commands",
    "cli",
    "__main__",
]


def imports(path):
    """The modules that a file imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                yield name if name in MODULES else node.module


MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}
GRAPH = {name: set(imports(path)) for name, path in MODULES.items()}


def rank(module):
    return ORDER.index([*module.split("."), "__init__"][1])


def test_each_part_imports_only_earlier_parts():
    backward = [
        (name, used)
        for name, uses in GRAPH.items()
        for used in uses
        if used.split(".")[0] == "didfew" and rank(used) > rank(name)
    ]
    assert backward == []


def test_no_modules_import_each_other():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= set(MODULES)


def test_the_core_uses_only_numpy_and_scipy():
    core = [name for name in GRAPH if name.split(".")[1] in ("engine", "inversion", "methods")]
    used = {module.split(".")[0] for name in core for module in GRAPH[name]}
    assert used - sys.stdlib_module_names == {"didfew", "numpy", "scipy"}
    assert not used & {"io", "os", "pathlib", "sys"}


def loaded_by(*arguments):
    code = "import sys, atexit; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
    command = [sys.executable, "-c", code + "from didfew.cli import main; main()", *arguments]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_commands_load_no_library_that_they_do_not_use(root, tmp_path):
    assert not loaded_by("--help") & {"numpy", "pydantic", "rich", "pandas"}
    loaded = loaded_by("run", str(root / "specs/training.yaml"), "--out", str(tmp_path / "out"))
    assert "scipy.special" in loaded
    assert not loaded & {"matplotlib", "scipy.stats", "scipy.optimize", "dask", "python_calamine"}
