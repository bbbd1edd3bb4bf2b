"""`didfew verify`."""

from collections.abc import Sequence
from pathlib import Path

from didfew.commands.run import read_study
from didfew.report import screen
from didfew.report.results import Results
from didfew.store.folder import default_folder
from didfew.store.verify import stored_manifest
from didfew.store.verify import verify as compare

_MOST_SHOWN = 20


def verify(spec: Path, out: Path | None, overrides: Sequence[str]) -> int:
    study = read_study(spec, overrides)
    folder = out or default_folder(study.document, study.spec)
    stored = stored_manifest(folder)
    differences, changes = compare(Results(study), folder, stored)
    if not differences:
        lines = [[(f"{folder} agrees with a fresh run of {spec}.", "green")]]
        screen.show(
            lines + [line for text in changes for line in screen.paragraph(text, ("- ", ""))]
        )
        return 0
    rows = [
        [(text, "") for text in (file.removesuffix(".parquet"), where, before, now, f"{places:,}")]
        for file, where, before, now, places in differences[:_MOST_SHOWN]
    ]
    lines = [[(f"{folder} differs from a fresh run of {spec}.", "red")], []]
    lines += screen.table(["file", "first difference", "stored", "now", "rows"], rows, "<<>>>")
    if len(differences) > _MOST_SHOWN:
        lines.append([(f"and {len(differences) - _MOST_SHOWN} more", "dim")])
    lines.append([])
    for text in changes:
        lines += screen.paragraph(text, ("Likely reason: ", "bold"))
    screen.show(lines)
    return 1
