"""The command line. Each command imports its work when it runs, so that `--help` is quick."""

import atexit
import gc
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from didfew.commands.streams import guard_streams
from didfew.errors import DidfewError
from didfew.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 done; 1 verify found a difference, or --strict met a row that is not ok; "
    "2 bad spec, data or usage, or output that cannot be written.",
)

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="A YAML spec.")]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Output folder [default: results/<spec name>, beside the spec]."
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a spec key, such as draws=999. Repeatable."
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Local processes that simulate [default: all cores]."),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print no tables and no progress.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"didfew {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Difference-in-differences inference when few groups are treated.

    Start with `didfew init DATA`, edit the spec that it writes, then `didfew run SPEC`.
    """


@app.command()
def run(
    specs: Annotated[
        list[Path],
        typer.Argument(
            metavar="SPEC...", help="YAML specs. With several, --out gets a folder for each."
        ),
    ],
    out: Out = None,
    overrides: Overrides = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 if any row's status is not ok.")
    ] = False,
    quiet: Quiet = False,
    full: Annotated[
        bool, typer.Option("--full", help="With auto, print every method's effects and the checks.")
    ] = False,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Reduce a Parquet folder on this Dask cluster."),
    ] = None,
) -> None:
    """Estimate, test and invert; print and store the results."""
    from didfew.commands.run import run

    code = run(specs, out, overrides or [], scheduler, strict=strict, quiet=quiet, full=full)
    raise typer.Exit(code)


@app.command()
def check(spec: SpecPath, overrides: Overrides = None) -> None:
    """Validate a spec and its data, and describe the design."""
    from didfew.commands.run import check

    raise typer.Exit(check(spec, overrides or []))


@app.command()
def init(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A data file or Parquet folder.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The spec to write, or - to print only [default: <data name>.yaml].",
        ),
    ] = None,
) -> None:
    """Write a commented starter spec from a data file's columns."""
    from didfew.commands.init import init

    raise typer.Exit(init(data, out))


@app.command()
def simulate(
    spec: SpecPath,
    out: Out = None,
    overrides: Overrides = None,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Find each method's size and power on this design."""
    from didfew.commands.simulate import simulate

    raise typer.Exit(simulate(spec, out, overrides or [], jobs, scheduler, quiet=quiet))


@app.command()
def verify(
    spec: SpecPath,
    out: Out = None,
    overrides: Overrides = None,
    only: Annotated[
        Literal["run", "simulate"] | None,
        typer.Option(help="Verify one command's files, where the folder holds both."),
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Recompute a stored run or simulation, and compare."""
    from didfew.commands.verify import verify

    raise typer.Exit(verify(spec, out, overrides or [], only, jobs))


@app.command()
def methods(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A method.")] = None,
) -> None:
    """List the methods, or give one's assumptions and options."""
    from didfew.commands.describe import methods

    raise typer.Exit(methods(name))


@app.command()
def schema() -> None:
    """Print the spec's JSON Schema."""
    from didfew.commands.describe import schema

    raise typer.Exit(schema())


def main() -> None:
    """Run a command. Bad input ends in one message and exit code 2."""
    # The libraries bring many objects. Searching them for garbage, during the run and at its exit,
    # would take a sixth of a short run.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    try:
        with guard_streams():
            app(prog_name="didfew")
    except DidfewError as error:
        _fail(str(error))
    except MemoryError:
        _fail("didfew ran out of memory. Use fewer draws or methods; see docs/limits.md.")


def _fail(message: str) -> None:
    from didfew.report.screen import say

    with guard_streams():
        say(message, style="red")
    sys.exit(2)
