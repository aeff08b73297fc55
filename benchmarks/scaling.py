"""Wall time of a sweep and of a point, with one job and two: python -m benchmarks.scaling"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.report import Target, judge
from qscli.resources import available_cores

COMMANDS = {
    "sweep --network ucm:n=1e5,gamma=2.3 --lambda 0.022:0.03:12 --steps 1e8": 1.8,
    "run --network ucm:n=1e5,gamma=2.3 --lambda 0.0262 --precision 0.001 --engine events": 1.7,
}
REPEATS = 3


def seconds(line: str, jobs: int) -> float:
    """Of the whole command, with its start-up, the network and the result file."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "curve.h5"
        command = [sys.executable, "-m", "qscli", *line.split(), "--seed=1", f"--jobs={jobs}"]
        start = time.perf_counter()
        subprocess.run([*command, f"--output={output}"], check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> int:
    if available_cores() < 2:
        sys.exit("this benchmark needs two cores")
    targets = []
    for line, least in COMMANDS.items():
        if sys.argv[1:] and line.split()[0] not in sys.argv:
            continue
        print(f"qsim {line}")
        ratios = []
        for _ in range(REPEATS):
            one, two = seconds(line, 1), seconds(line, 2)
            ratios.append(one / two)
            print(f"one job {one:.1f} s, two jobs {two:.1f} s: {one / two:.2f} times", flush=True)
        name = f"one job / two jobs, {line.split()[0]}"
        targets.append(Target(name, statistics.median(ratios), least=least))
    return judge(targets)


if __name__ == "__main__":
    sys.exit(main())
