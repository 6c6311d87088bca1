"""The README's first command against an earlier commit, in CPU time on one worker.

Run `python benchmarks/release.py [COMMIT]` in a clone, on an idle machine. It exits with 1 if the
target is missed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import LV97, verdict

ROOT, RELEASE = LV97.parent.parent, "be1adbf"


def run_seconds(source: Path, scratch: Path) -> float:
    line = [sys.executable, "-m", "vppgen", "run", LV97, "--workers", "1", "-o", scratch / "out"]
    before = os.times()
    subprocess.run(line, cwd=source, stdout=subprocess.DEVNULL, check=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def main(commit: str, scratch: Path) -> int:
    subprocess.run(["git", "archive", "-o", scratch / "old.zip", commit], cwd=ROOT, check=True)
    shutil.unpack_archive(scratch / "old.zip", scratch / "old")
    # In turns, so that both meet the same machine. The first turn fills Numba's cache.
    turns = [[run_seconds(own, scratch) for own in (scratch / "old", ROOT)] for _ in range(5)]
    old_s, new_s = map(min, zip(*turns[1:], strict=True))
    text = f"{new_s:.1f} s against {old_s:.1f} s for {commit}: {new_s / old_s:.2f} (at most 1.2)"
    return verdict({text: new_s <= 1.2 * old_s})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(sys.argv[1] if sys.argv[1:] else RELEASE, Path(folder)))
