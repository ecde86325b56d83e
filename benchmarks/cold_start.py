"""Time of ``casatens simulate tbar --until 10`` in a new process, against importing what it needs.

Run ``python benchmarks/cold_start.py``. Each run starts with an empty compile cache. The two
commands take turns, so that a busy machine slows both alike. The aim is a ratio of at most 3.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

COMMANDS = {
    "import casadi, numpy, scipy.sparse": ["-c", "import casadi, numpy, scipy.sparse"],
    "casatens simulate tbar --until 10": ["-m", "casatens", "simulate", "tbar", "--until", "10"],
}
REPEATS = 7


def seconds(arguments):
    """Wall time and processor time of one new process."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"CASATENS_CACHE": cache}
        start, used = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, capture_output=True
        )
        return time.perf_counter() - start, sum(os.times()[2:4]) - used


def main():
    rounds = [[seconds(arguments) for arguments in COMMANDS.values()] for _ in range(REPEATS + 1)]
    # The first round only fills the disk cache and writes the bytecode.
    medians = [
        [statistics.median(times) for times in zip(*runs, strict=True)]
        for runs in zip(*rounds[1:], strict=True)
    ]
    print(f"| Median of {REPEATS} | Wall time | Ratio | Processor time | Ratio |")
    print("|---|---|---|---|---|")
    for name, times in zip(COMMANDS, medians, strict=True):
        cells = (f"{t:.2f} s | {t / peer:.2f}" for t, peer in zip(times, medians[0], strict=True))
        print(f"| `{name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
