"""What the README and the docs show runs, and what they name exists."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import didfew
from didfew.methods.registry import NAMES
from didfew.report.columns import SCHEMAS
from didfew.report.numbers import p_text
from didfew.spec.document import load
from didfew.spec.model import Spec
from didfew.spec.simulate import DesignSpec, ErrorsSpec, SimulateSpec

ROOT = Path(__file__).parents[2]
PAGES = {"README": ROOT / "README.md"} | {
    path.relative_to(ROOT / "docs").with_suffix("").as_posix(): path
    for path in sorted((ROOT / "docs").rglob("*.md"))
}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


@pytest.fixture
def shell(tmp_path):
    """Run a command in a copy of the examples, with this didfew on the path."""
    for folder in ("specs", "sample_data"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("results"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(*command, cwd=tmp_path):
        environment = os.environ | {"PATH": path}
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, (command, done.stderr)
        return done.stdout

    return run


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in text(page)])
def test_commands_run_and_print_what_is_shown(page, shell):
    """Targets of `make` and installs would run these very tests, or need the network."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pattern = r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    for commands, shown in re.findall(pattern, text(page), re.DOTALL | re.MULTILINE):
        printed = ""
        for line in commands.replace("\\\n", " ").splitlines():
            if line.startswith("make "):
                shell("bash", "-c", line.replace("make", "make --dry-run", 1), cwd=ROOT)
            elif line.startswith("pip install"):
                extras = re.findall(r"\w+", "".join(re.findall(r"\[.*\]", line)))
                assert set(extras) <= set(project["optional-dependencies"])
            else:
                printed += shell("bash", "-c", line)
        assert shown in printed


def test_the_python_example_and_the_make_rule_run(shell, tmp_path):
    assert "wild_cluster" in shell(sys.executable, "-c", *blocks("python", "python"))
    (tmp_path / "Makefile").write_text(*blocks("batch", "make"))
    shell("make", "-j2", "all")
    assert "didfew" not in shell("make", "--no-print-directory", "all")


def test_the_tutorials_spec_and_table_are_the_real_ones():
    spec = ROOT / "specs/prisons.yaml"
    assert blocks("tutorial", "yaml")[0] in spec.read_text()
    assert blocks("README", "yaml")[0] in spec.read_text()
    for row in didfew.run(spec).results.itertuples():
        bounds = f"[{row.ci_lower:.0f}, {row.ci_upper:.0f}]"
        line = f"| {row.method} | {row.estimate:.0f} | {p_text(row.p_value)} | {bounds} |"
        assert line in text("tutorial")


def test_the_citation_file_names_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == didfew.__version__


def test_the_readme_leads_to_every_page():
    links = {page: f"({path.relative_to(ROOT).as_posix()})" for page, path in PAGES.items()}
    assert [page for page, link in links.items() if link not in text("README")] == ["README"]


@pytest.mark.parametrize("page", [page for page in PAGES if page != "batch"])
def test_spec_examples_are_valid(page):
    base = {"outcome": "y", "group": "g", "time": "t", "treatment": "d"}
    for block in blocks(page, "yaml"):
        assert load(base | yaml.safe_load(block)).validate(Spec)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("spec", Spec.model_fields),
        ("simulate", SimulateSpec.model_fields | DesignSpec.model_fields | ErrorsSpec.model_fields),
        ("methods", NAMES),
        ("outputs", {name for schema in SCHEMAS.values() for name in schema.names}),
    ],
)
def test_every_key_method_and_column_is_documented(page, names):
    assert [name for name in names if f"`{name}`" not in text(page)] == []
