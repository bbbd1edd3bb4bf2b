"""A stored output folder, and what is no longer as its manifest recorded it."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from didfew.errors import DidfewError
from didfew.spec.model import Settings, Spec
from didfew.store import manifest, swap
from didfew.store.record import METHOD_KEYS
from didfew.version import __version__

MAIN_TABLES = {manifest.RUN: "results.parquet", manifest.SIMULATION: "rejections.parquet"}


@dataclass(frozen=True)
class StoredOutput:
    """A run or a simulation, as its folder holds it."""

    folder: Path
    name: str  # the manifest's file
    manifest: Mapping[str, Any]  # empty if it was lost or edited

    @property
    def version(self) -> str:
        return str(self.manifest["versions"]["didfew"]) if self.manifest else __version__

    @property
    def is_earlier(self) -> bool:
        return manifest.release(self.version) < manifest.release(__version__)

    def table(self, file: str) -> pa.Table | None:
        """None for a file that was edited or removed, as its hash shows."""
        try:
            with (self.folder / file).open("rb") as opened:
                return pq.ParquetFile(opened).read()
        except (OSError, pa.ArrowException):
            return None

    def changed_versions(self) -> list[str]:
        before = self.manifest["versions"]
        return [
            f"{name} {before[name]} to {version}"
            for name, version in manifest.library_versions().items()
            if before.get(name, version) != version
        ]

    def has_inputs(self, settings: Settings, spec_folder: Path) -> bool:
        """Whether the spec names the recorded data. A new name or other line ends are no change."""
        before = self.manifest.get("inputs", {})
        if not isinstance(settings, Spec) or settings.data.path is None:
            return not before
        path = spec_folder / Path(settings.data.path.replace("\\", "/")).expanduser()
        if not path.is_dir():
            return len(before) == 1 and path.is_file() and manifest.matches(path, *before.values())
        names = {PurePosixPath(name).name for name in before}
        files = [file for file in path.rglob("*") if file.name in names and file.is_file()]
        return sorted(map(manifest.file_digest, files)) == sorted(map(str, before.values()))

    def changed_inputs(self, now: Mapping[str, str], settings: Settings, folder: Path) -> list[str]:
        """The data files that changed, given their hashes `now` and the spec's `folder`."""
        before = self.manifest.get("inputs", {})
        if sorted(map(str, before.values())) == sorted(now.values()):
            return []
        if len(now) == len(before) == 1 and self.has_inputs(settings, folder):
            return []
        return [name for name in {**before, **now} if before.get(name) != now.get(name)]

    def changed_keys(self, spec: Mapping[str, Any], settings: Settings) -> list[str]:
        """The keys at which a resolved `spec` departs from the stored one.

        A later release's key at its default is no change. `replay` judges the keys of the methods.
        """
        chosen = settings.model_dump(mode="json", exclude_defaults=True, exclude={"output"})
        keys = _departures(self.manifest.get("spec", {}), json.loads(json.dumps(spec)), chosen, "")
        return [key for key in dict.fromkeys(keys) if key.partition(".")[0] not in METHOD_KEYS]


def held(folder: Path) -> list[str]:
    """The manifests that the folder has or, to judge by its tables, once had."""
    return [
        name
        for name, table in MAIN_TABLES.items()
        if os.path.exists(folder / name) or os.path.exists(folder / table)
    ]


def read_stored(folder: Path, name: str = manifest.RUN) -> StoredOutput:
    stored = manifest.decode(folder / name) or {}
    if stored.get("format_version", 0) > manifest.FORMAT_VERSION:
        raise DidfewError(
            f"{folder}: written in format {stored['format_version']}, by a later didfew. Upgrade."
        )
    return StoredOutput(folder, name, stored)


def check_folder(folder: Path) -> None:
    if os.path.isdir(folder):
        return
    target = Path(os.path.realpath(folder))
    if os.path.isdir(target.parent) and (aside := swap.set_aside(target)):
        raise DidfewError(
            f"{folder}: a run was killed while it replaced this folder, which is now "
            f"{aside[0].name}. Run it again, which brings back your files."
        )
    raise DidfewError(f"{folder}: no output folder to verify. Run `didfew run`, or give --out.")


def _departures(stored: Any, now: Any, chosen: Any, key: str) -> Iterator[str]:
    """`chosen` is the part of `now` that is not at its default."""
    if isinstance(stored, dict) and isinstance(now, dict):
        chosen = chosen if isinstance(chosen, dict) else {}
        for name in stored | now:
            inner = f"{key}.{name}".lstrip(".")
            if name in stored:
                yield from _departures(stored[name], now.get(name), chosen.get(name), inner)
            elif name in chosen:
                yield inner
    elif isinstance(stored, list) and isinstance(now, list) and len(stored) == len(now):
        is_listed = isinstance(chosen, list) and len(chosen) == len(now)
        for at, (before, after) in enumerate(zip(stored, now, strict=True)):
            yield from _departures(before, after, chosen[at] if is_listed else None, key)
    elif stored != now:
        yield key
