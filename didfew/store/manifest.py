"""The record of what made an output folder, and of the files that belong to it."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from didfew.version import __version__

FORMAT_VERSION = 1


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def intact(path: Path, expected: str) -> bool:
    """Whether `path` is a plain file with this hash."""
    return path.is_file() and not path.is_symlink() and digest(path.read_bytes()) == expected


def library_versions() -> dict[str, str]:
    """The releases that the numbers and the files' bytes can depend on."""
    import numpy
    import pyarrow
    import scipy

    libraries = {module.__name__: module.__version__ for module in (numpy, scipy, pyarrow)}
    return {"didfew": __version__} | libraries


def encode(record: Mapping[str, Any], files: Mapping[str, bytes]) -> bytes:
    """The manifest of `files`, holding `record` too."""
    manifest = {
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        **record,
        "outputs": {name: digest(files[name]) for name in sorted(files)},
    }
    return (json.dumps(manifest, indent=2, allow_nan=False) + "\n").encode()


def decode(path: Path) -> dict[str, Any] | None:
    """The manifest at `path`, or None if that is not one of didfew's."""
    try:
        manifest = json.loads(path.read_bytes())
        outputs = manifest["outputs"]
        ours = isinstance(manifest["format_version"], int) and "didfew" in manifest["versions"]
        inside = all(Path(name).name == name and isinstance(outputs[name], str) for name in outputs)
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return None
    return manifest if ours and inside and isinstance(outputs, dict) else None
