"""Time reading an edge list into CSR, against igraph and against a list a tenth as long.

Run as `python -m benchmarks.reading`. The exit status is 1 if a ratio passes its bound.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import igraph
import numpy as np

from benchmarks.report import Target, judge
from qscli.storage.network_loading import load_network

MOST_AGAINST_IGRAPH = 1.5
MOST_FOR_TEN_TIMES = 15  # linear work, plus the cache misses of a larger graph

Reader = Callable[[Path], tuple[int, int]]


def write_edges(path: Path, lines: int, row: str) -> Path:
    """Unsorted edges of mean degree 8, with hubs, loops and repeats."""
    draws = np.random.default_rng(1).random((lines, 2))
    ends = (lines // 4 * draws**2).astype(np.int64)
    with path.open("w") as stream:
        stream.writelines(map(row.format, *ends.T.tolist()))
    return path


def with_qsim(path: Path) -> tuple[int, int]:
    network = load_network([str(path)])
    return network.vertices, len(network.indices) // 2


def _largest(graph: igraph.Graph) -> tuple[int, int]:
    giant = graph.simplify().connected_components().giant()
    return giant.vcount(), giant.ecount()


def with_igraph(path: Path) -> tuple[int, int]:
    return _largest(igraph.Graph.Read_Edgelist(str(path), directed=False))


def with_igraph_names(path: Path) -> tuple[int, int]:
    return _largest(igraph.Graph.Read_Ncol(str(path), directed=False))


def measure(cases: dict[str, tuple[Reader, Path]], repeats: int) -> dict[str, float]:
    """The least CPU time of each case, interleaved. Readers of one file must agree."""
    seconds = dict.fromkeys(cases, float("inf"))
    sizes: dict[Path, tuple[int, int]] = {}
    for _ in range(repeats):
        for name, (read, path) in cases.items():
            start = time.process_time()
            size = read(path)
            seconds[name] = min(seconds[name], time.process_time() - start)
            if sizes.setdefault(path, size) != size:
                raise SystemExit(f"{name} found {size} vertices and edges, not {sizes[path]}")
    return seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=float, default=2e6)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    lines = int(options.lines)
    with tempfile.TemporaryDirectory() as folder:
        numbers = write_edges(Path(folder, "numbers"), lines, "{} {}\n")
        tenth = write_edges(Path(folder, "tenth"), lines // 10, "{} {}\n")
        names = write_edges(Path(folder, "names"), lines, "user{} user{}\n")
        cases = {
            "qsim, numbers": (with_qsim, numbers),
            "igraph, numbers": (with_igraph, numbers),
            "qsim, a tenth": (with_qsim, tenth),
            "igraph, a tenth": (with_igraph, tenth),
            "qsim, names": (with_qsim, names),
            "igraph, names": (with_igraph_names, names),
        }
        seconds = measure(cases, options.repeats)

    print(f"{lines:,} lines: read, simplify and take the largest component")
    for name, value in seconds.items():
        print(f"  {name:<36}{value:7.3f} s")
    return judge(
        Target(f"{top} / {bottom}", seconds[top] / seconds[bottom], most=bound)
        for top, bottom, bound in [
            ("qsim, numbers", "igraph, numbers", MOST_AGAINST_IGRAPH),
            ("qsim, names", "igraph, names", MOST_AGAINST_IGRAPH),
            ("qsim, numbers", "qsim, a tenth", MOST_FOR_TEN_TIMES),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(main())
