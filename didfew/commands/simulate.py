"""`didfew simulate`."""

from collections.abc import Sequence
from pathlib import Path

from didfew.errors import DidfewError
from didfew.report import screen
from didfew.report.printed import WARNING
from didfew.report.progress import progress
from didfew.report.simulation.tables import SimulationTables
from didfew.report.simulation.terminal import reading_notes, simulation_lines
from didfew.simulation.plan import Plan, plan_simulation
from didfew.simulation.runner import run_plan
from didfew.spec.document import Document, load
from didfew.store.checkpoints import Checkpoints
from didfew.store.folder import check_target, default_folder
from didfew.store.outputs import write_simulation
from didfew.store.record import plan_record
from didfew.threads import cores
from didfew.wording import counted

_RESUMES = "The same command resumes from the replications that are done."


def read_plan(document: Document, scheduler: str | None = None, quiet: bool = False) -> Plan:
    with progress("Reading and fitting", quiet=quiet) as advance:
        return plan_simulation(document, scheduler=scheduler, progress=advance)


def simulate(
    spec: Path,
    out: Path | None,
    overrides: Sequence[str],
    jobs: int | None,
    scheduler: str | None,
    *,
    quiet: bool,
) -> int:
    if jobs and scheduler is not None:
        raise DidfewError("--jobs and --scheduler each say where to run. Give one of them.")
    plan = read_plan(load(spec, overrides), scheduler, quiet)
    folder = out or default_folder(plan.document)
    check_target(folder)
    for note in reading_notes(plan):
        screen.say(note.text, style="yellow" if note.lead == WARNING else "dim")

    checkpoints = Checkpoints(folder, plan_record(plan))
    try:
        with progress("Replications", quiet=quiet) as advance:
            counts, resumed = run_plan(plan, jobs or cores(), scheduler, checkpoints, advance)
        with progress("Writing", quiet=quiet):
            simulation = SimulationTables(plan, counts)
            write_simulation(simulation, folder)
    except KeyboardInterrupt:
        screen.say(f"Interrupted. {_RESUMES}", style="dim")
        return 130
    except DidfewError as error:
        raise DidfewError(f"{error} {_RESUMES}") if checkpoints.any_kept() else error from None
    checkpoints.clear()
    if not quiet:
        screen.show(simulation_lines(simulation.assessments))
        if resumed:
            screen.say(f"Resumed {counted(resumed, 'replication')} of an earlier run.", style="dim")
        screen.say(f"Wrote {folder}", style="dim")
    return 0
