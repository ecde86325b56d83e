"""Time to load a structure in each format, at 10,000 and at 100,000 members.

Run ``python benchmarks/reading.py``. Reading in proportion to size gives a growth of 10. The peer
is ``json.loads`` on the same structure, which parses it and checks nothing.
"""

import json
import tempfile
import time
from functools import partial
from pathlib import Path

import casatens

MEMBERS = (10_000, 100_000)
FORMATS = ("json", "yaml", "csv", "xlsx", "mat")
REPEATS = 2


def seconds(action):
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def measure(members, folder):
    tower = casatens.tower(members // 16, 4, defaults={"strings": {"damping": 0.5}})
    assert len(tower.bars) + len(tower.strings) == members
    times = {"json.loads": seconds(partial(json.loads, json.dumps(casatens.to_dict(tower))))}
    for extension in FORMATS:
        path = folder / f"tower.{extension}"
        casatens.save(tower, path)
        times[extension] = seconds(partial(casatens.load, path))
    return times


def main():
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measure(members, Path(folder)) for members in MEMBERS)
    print(f"| Format | {MEMBERS[0]:,} members | {MEMBERS[1]:,} members | Growth | To json.loads |")
    print("|---|---|---|---|---|")
    for name, duration in large.items():
        print(
            f"| {name} | {small[name]:.3f} s | {duration:.2f} s | {duration / small[name]:.1f} "
            f"| {duration / large['json.loads']:.1f} |"
        )


if __name__ == "__main__":
    main()
