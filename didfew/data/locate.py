"""Where the spec's data file is."""

import os
from pathlib import Path, PurePosixPath

from didfew.spec.document import Document
from didfew.wording import suggest

_VARIABLE = "DIDFEW_REFERENCE_DATA"
_PREFIX = f"${_VARIABLE}/"
# Public data that the shipped specs use, and a GitHub repository that holds each.
_SOURCES = {
    "merit.dta": "ebjamieson97/didintjl",
    "merit.csv": "ebjamieson97/didintjl (as merit.dta: save its first eight columns as integers)",
    "smoking.dta": "scunning1975/mixtape",
    "california_prop99.csv": "synth-inference/synthdid",
    "cps_state_year.csv": "synth-inference/synthdid",
    "bailey_pill.csv": "manuhuth/Replication-of-Bailey-2010-",
}
Location = tuple[Path, PurePosixPath, list[str]]  # the file, its name in the manifest, and notes


def locate(document: Document, written: str) -> Location:
    """The file of `data.path`. Only a path that names the reference folder is looked for there."""
    written = written.replace("\\", "/")
    if written.startswith(_PREFIX):
        return _reference(document, written.removeprefix(_PREFIX))
    path = Path(written)
    outside = path.is_absolute() or written.startswith("~")
    try:
        found = document.folder / path.expanduser()
        if found.exists():
            return found, PurePosixPath(path.name if outside else path.as_posix()), []
        near = [file.name for file in found.parent.iterdir()] if found.parent.is_dir() else []
    except (OSError, RuntimeError, ValueError):
        near = []
    message = f"there is no file '{path}'. Paths are relative to the spec's folder."
    if near := sorted(name for name in near if not name.endswith((".yaml", ".yml"))):
        message += f" {suggest(path.name, near)}"
    if path.name in _SOURCES:
        message += (
            f" If you mean the public data of that name, write {_PREFIX}{path.name} and set "
            f"{_VARIABLE} to its folder (docs/appendix/reference-data.md)."
        )
    raise document.error(("data", "path"), message)


def _reference(document: Document, name: str) -> Location:
    """A public file: in the reference folder, or else beside the spec."""
    folder = os.environ.get(_VARIABLE, "")
    if folder and os.path.exists(path := os.path.join(os.path.expanduser(folder), name)):
        note = f"The data are {name}, from the folder that {_VARIABLE} names."
        return Path(path), PurePosixPath(name), [note]
    if os.path.exists(document.folder / name):
        note = f"The data are {name}, from the spec's folder."
        return document.folder / name, PurePosixPath(name), [note]
    cause = f"it is not in {folder}, the folder that {_VARIABLE} names"
    if not folder:
        cause = f"{_VARIABLE} is not set"
    source = "docs/appendix/reference-data.md says where to get it."
    if name in _SOURCES:
        source = f"A copy is in the GitHub repository {_SOURCES[name]}."
    raise document.error(
        ("data", "path"),
        f"'{name}' is public data that didfew does not ship, and {cause}. {source} Put it in a "
        f"folder and set {_VARIABLE} to that, or give --set data.path=FILE.",
    )
