"""`didfew verify`."""

from collections.abc import Sequence
from pathlib import Path

from didfew.commands.run import analysed, read_study
from didfew.errors import DidfewError
from didfew.report import screen
from didfew.report.printed import Line
from didfew.report.progress import progress
from didfew.spec.document import Document, load
from didfew.spec.model import is_planned
from didfew.store import manifest
from didfew.store import verify as store
from didfew.store.compare import Discrepancy
from didfew.store.folder import default_folder
from didfew.store.replay import Replay, replay_of
from didfew.store.stored import StoredOutput, check_folder, held, read_stored

_MANIFESTS = {"run": manifest.RUN, "simulate": manifest.SIMULATION}
_NOUNS = {manifest.RUN: "run", manifest.SIMULATION: "simulation"}
_MOST_SHOWN = 20


def verify(
    spec: Path, out: Path | None, overrides: Sequence[str], only: str | None, jobs: int | None
) -> int:
    """Verify the run and the simulation, or whichever of them the folder holds."""
    document = load(spec, overrides)
    folder = out or default_folder(document)
    expected = manifest.SIMULATION if is_planned(document.tree) else manifest.RUN
    names = [_MANIFESTS[only]] if only else held(folder) or [expected]
    codes = [_verify(document, read_stored(folder, name), jobs) for name in names]
    if len(names) > 1 and any(codes):
        screen.show(screen.paragraph("`--only run` or `--only simulate` verifies one of the two."))
    return max(codes)


def _verify(document: Document, stored: StoredOutput, jobs: int | None) -> int:
    fresh = f"a fresh {_NOUNS[stored.name]} of {document.path}"
    replay = replay_of(document, stored)
    try:
        if stored.name == manifest.RUN:
            differences, changes = _run(replay)
        else:
            differences, changes = _simulation(replay, jobs)
    except DidfewError as error:
        if not (reasons := store.why_refused(replay, error)):
            raise
        title = f"{stored.folder} was written by didfew {stored.version}, and {fresh} is refused:"
        screen.show([[(title, "red")], *screen.paragraph(str(error)), [], *_reasons(reasons)])
        return 1
    if not differences:
        remarks = [line for text in changes for line in screen.paragraph(text, ("- ", ""))]
        screen.show([[(f"{stored.folder} agrees with {fresh}.", "green")], *remarks])
        return 0
    title = f"{stored.folder} differs from {fresh}."
    screen.show([[(title, "red")], [], *_table(differences), [], *_reasons(changes)])
    return 1


def _run(replay: Replay) -> store.Verdict:
    study = read_study(replay.document)
    check_folder(replay.stored.folder)
    results = analysed(replay.study(study))
    with progress("Comparing"):
        return store.verify_run(results, replay)


def _simulation(replay: Replay, jobs: int | None) -> store.Verdict:
    from didfew.commands.simulate import read_plan
    from didfew.report.simulation.tables import SimulationTables
    from didfew.simulation.runner import run_plan
    from didfew.threads import cores

    plan = replay.plan(read_plan(replay.document))
    check_folder(replay.stored.folder)
    if not replay.stored.manifest:
        return store.without_manifest(replay.stored)
    with progress("Replications") as advance:
        counts, _ = run_plan(plan, jobs or cores(), None, progress=advance)
    return store.verify_simulation(SimulationTables(plan, counts), replay)


def _table(differences: Sequence[Discrepancy]) -> list[Line]:
    rows = [
        (each.file.removesuffix(".parquet"), each.where, each.stored, each.now, f"{each.places:,}")
        for each in differences[:_MOST_SHOWN]
    ]
    header = ["file", "first difference", "stored", "now", "rows"]
    lines = screen.table(header, [[(text, "") for text in row] for row in rows], "<<>>>")
    if len(differences) > _MOST_SHOWN:
        lines.append([(f"and {len(differences) - _MOST_SHOWN} more", "dim")])
    return lines


def _reasons(texts: Sequence[str]) -> list[Line]:
    return [line for text in texts for line in screen.paragraph(text, ("Likely reason: ", "bold"))]
