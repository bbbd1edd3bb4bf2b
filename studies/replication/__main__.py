import sys
from pathlib import Path

from studies.replication import compare

if __name__ == "__main__":
    sys.exit(compare.main(Path(sys.argv[1])) if len(sys.argv) == 2 else compare.__doc__)
