"""Names as parts of file names."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable


def slugs(names: Iterable[str]) -> dict[str, str]:
    """For each name, a part of a file name that is its own even where case is ignored."""
    plain = {name: _slug(name) for name in names}
    uses = Counter(plain.values())
    return {
        name: slug if slug and uses[slug] == 1 else f"{slug}--{_digest(name)}"
        for name, slug in plain.items()
    }


def _slug(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub("[^a-z0-9]+", "_", letters.lower())[:40].strip("_")


def _digest(name: str) -> str:
    return hashlib.sha256(ascii(name).encode()).hexdigest()[:8]
