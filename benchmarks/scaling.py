"""Wall time of one sweep with one job and with two: python -m benchmarks.scaling"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.report import Target, judge
from qscli.studies.resources import available_cores

SWEEP = "--network ucm:n=1e5,gamma=2.3 --lambda 0.022:0.03:12 --steps 1e8 --seed 1 --quiet"
REPEATS = 3


def seconds(jobs: int) -> float:
    """Of the whole command, with its start-up, the network and the result file."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "curve.h5"
        command = [sys.executable, "-m", "qscli", "sweep", *SWEEP.split(), f"--jobs={jobs}"]
        start = time.perf_counter()
        subprocess.run([*command, f"--output={output}"], check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> int:
    if available_cores() < 2:
        sys.exit("this benchmark needs two cores")
    print(f"qsim sweep {SWEEP}")
    ratios = []
    for _ in range(REPEATS):
        one, two = seconds(1), seconds(2)
        ratios.append(one / two)
        print(f"one job {one:.1f} s, two jobs {two:.1f} s: {one / two:.2f} times", flush=True)
    return judge([Target("one job / two jobs", statistics.median(ratios), least=1.8)])


if __name__ == "__main__":
    sys.exit(main())
