"""Run every benchmark, each in a process of its own.

    python -m studies.benchmarks

For one of them: python -m studies.benchmarks.NAME, with peers, commands, growth or scale.
"""

import subprocess
import sys

if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(__doc__)
    for name in ("peers", "commands", "growth", "scale"):
        if code := subprocess.call([sys.executable, "-m", f"studies.benchmarks.{name}"]):
            sys.exit(code)
