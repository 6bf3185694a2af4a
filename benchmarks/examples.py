"""Time and memory of `fit` and `analyse` on each example: python benchmarks/examples.py [NAME ...]"""

import sys
import tempfile
from pathlib import Path

from timing import COMMAND, measure

from consilience import examples


def main() -> None:
    print("| Example | `fit` | Peak memory | `analyse` | Peak memory |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or examples.titles():
        with tempfile.TemporaryDirectory() as scratch:
            runs = [measure([*COMMAND, command, name], Path(scratch)) for command in ("fit", "analyse")]
        print(f"| `{name}` | {' | '.join(f'{run[0]:.0f} s | {run[2]:.0f} MB' for run in runs)} |", flush=True)


if __name__ == "__main__":
    main()
