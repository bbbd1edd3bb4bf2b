"""The record of what made an output folder, and of the files that belong to it."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from didfew.version import __version__

FORMAT_VERSION = 1
RUN = "manifest.json"
SIMULATION = "simulation.json"

_CHUNK = 1 << 22


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def matches(path: Path, expected: str) -> bool:
    """Whether the file has this hash, or is text that had it before Git changed its line ends."""
    return file_digest(path) == expected or expected in _digests_as_text(path)


def intact(path: Path, expected: str) -> bool:
    """Whether `path` is a plain, readable file that matches this hash."""
    try:
        return path.is_file() and not path.is_symlink() and matches(path, expected)
    except OSError:
        return False


def _digests_as_text(path: Path) -> tuple[str, ...]:
    """The file's hashes with LF and with CRLF line ends. Git takes a file with a NUL for binary."""
    unix, windows = hashlib.sha256(), hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            if chunk.endswith(b"\r"):
                chunk += file.read(1)
            if b"\0" in chunk:
                return ()
            lines = chunk.replace(b"\r\n", b"\n")
            unix.update(lines)
            windows.update(lines.replace(b"\n", b"\r\n"))
    return unix.hexdigest(), windows.hexdigest()


def release(version: object) -> tuple[int, ...]:
    """The leading numbers of a version, by which releases are ordered."""
    return tuple(map(int, re.findall(r"\d{1,9}", str(version))[:3]))


def library_versions() -> dict[str, str]:
    """The releases that the numbers and the files' bytes can depend on."""
    import numpy
    import pyarrow
    import scipy

    libraries = {module.__name__: module.__version__ for module in (numpy, scipy, pyarrow)}
    return {"didfew": __version__} | libraries


def encode(record: Mapping[str, Any], digests: Mapping[str, str]) -> bytes:
    """The manifest of the files with these hashes, holding `record` too."""
    manifest = {
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        **record,
        "outputs": dict(sorted(digests.items())),
    }
    return (json.dumps(manifest, indent=2, allow_nan=False) + "\n").encode()


def decode(path: Path) -> dict[str, Any] | None:
    """The manifest at `path`, or None if that is not one of didfew's."""
    try:
        manifest = json.loads(path.read_bytes())
        ours = isinstance(manifest["format_version"], int) and manifest["versions"].get("didfew")
        inside = all(
            Path(name).name == name and isinstance(hashed, str)
            for name, hashed in manifest["outputs"].items()
        )
        parts = (manifest.get(key, {}) for key in ("spec", "asked", "inputs", "guesses"))
        lists = [manifest.get("spec", {}).get("methods", []), manifest.get("chosen_by_auto", [])]
        lists += manifest.get("own_methods", {}).values()
        whole = all(isinstance(x, dict) for x in parts) and all(isinstance(x, list) for x in lists)
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None
    return manifest if ours and inside and whole else None
