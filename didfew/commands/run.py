"""`didfew run` and `didfew check`."""

from collections.abc import Sequence
from pathlib import Path

from didfew.analysis.study import Study, prepare
from didfew.errors import DidfewError
from didfew.report import screen
from didfew.report.progress import progress
from didfew.report.results import RunTables
from didfew.report.terminal import check_lines, results_lines
from didfew.spec.document import Document, load
from didfew.spec.model import lays_own_laws
from didfew.store.folder import check_target, default_folder
from didfew.store.outputs import documents, write_results


def read_study(document: Document, scheduler: str | None = None, quiet: bool = False) -> Study:
    with progress("Reading and fitting", quiet=quiet) as advance:
        return prepare(document, scheduler=scheduler, progress=advance)


def analysed(study: Study, quiet: bool = False) -> RunTables:
    work = "Tests, then checks" if study.spec.asks_for_checks else "Tests and confidence sets"
    with progress(work, quiet=quiet) as advance:
        return RunTables(study, advance)


def check(spec: Path, overrides: Sequence[str]) -> int:
    document = load(spec, overrides)
    simulated_only = lays_own_laws(document.tree) and "treatment" not in document.tree
    if not simulated_only:
        screen.show(check_lines(read_study(document)))
    if "simulate" in document.tree:
        from didfew.commands.simulate import read_plan
        from didfew.report.simulation.terminal import plan_lines

        screen.show(plan_lines(read_plan(document)))
    return 0


def run(
    specs: Sequence[Path],
    out: Path | None,
    overrides: Sequence[str],
    scheduler: str | None,
    *,
    strict: bool,
    quiet: bool,
    full: bool = False,
) -> int:
    """Run each spec. A bad one is reported, and the others still run."""
    code = 0
    written: dict[Path, Path] = {}
    for spec in specs:
        try:
            study = read_study(load(spec, overrides), scheduler, quiet)
            folder = default_folder(study.document)
            if out:
                folder = out / spec.stem if len(specs) > 1 else out
            check_target(folder)
            if (earlier := written.setdefault(folder.resolve(), spec)) != spec:
                raise DidfewError(
                    f"{spec}: would replace the results of {earlier} in {folder}. "
                    "Give it another name or `output`."
                )
            results = analysed(study, quiet)
            with progress("Figures and reports", quiet=quiet) as advance:
                drawn = documents(results, advance)
            with progress("Writing", quiet=quiet):
                write_results(results, folder, drawn)
        except DidfewError as error:
            screen.say(str(error), style="red")
            code = 2
            continue
        _report(results, folder, quiet, full)
        if strict:
            code = max(code, _strictly(spec, results))
    return code


def _report(results: RunTables, folder: Path, quiet: bool, full: bool) -> None:
    """Even a quiet run says what looks wrong in the data, and what it dropped from them."""
    if quiet:
        for each in results.summaries:
            screen.say(*(f"{each.outcome}: {text}" for text in each.warnings), style="yellow")
            screen.say(*(f"{each.outcome}: {text}" for text in each.dropped))
    else:
        screen.show(results_lines(results, full=full))
        screen.say(f"Wrote {folder}", style="dim")


def _strictly(spec: Path, results: RunTables) -> int:
    rows = results.table("results").to_pylist()
    flagged = dict.fromkeys(
        f"{row['label']} ({row['status']})" for row in rows if row["status"] != "ok"
    )
    if flagged:
        screen.say(f"{spec}: --strict: {', '.join(flagged)}.", style="yellow")
    return 1 if flagged else 0
