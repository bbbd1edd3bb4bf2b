"""`didfew init`."""

import sys
from pathlib import Path

from didfew.data.starter.draft import starter_spec
from didfew.errors import DidfewError
from didfew.report import screen


def init(data: Path, out: Path | None) -> int:
    if out == Path("-"):
        sys.stdout.write(_for_output(starter_spec(data, Path())))
        return 0
    spec = out or Path(f"{data.name.split('.')[0] or 'spec'}.yaml")
    text = starter_spec(data, spec.parent)
    try:
        with spec.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise DidfewError(
            f"{spec}: cannot write the spec: {error.strerror}. Choose another file with --out, "
            "or print it with --out -."
        ) from None
    sys.stdout.write(_for_output(text))
    screen.say(f"Wrote {spec}. Check its guesses, then: didfew run {spec}")
    return 0


def _for_output(spec: str) -> str:
    """The spec as it is for an output in UTF-8; for others in ASCII, with YAML's escapes."""
    if (sys.stdout.encoding or "").lower().replace("-", "") == "utf8":
        return spec
    return spec.encode("ascii", "backslashreplace").decode()
