"""Twenty kills at random moments, each followed by the same command, change no number."""

import random
import signal
import time
from pathlib import Path

import pytest

import qscli
from tests.command import files, finish, in_empty_folder, numbers, start, wait_until  # noqa: F401
from tests.modular import two_cliques

KILLS = 20
RUN = "run --network ucm:n=2000,gamma=2.5 --lambda 0.09 --precision 0.002 --max-events 2e8 --seed 4"
RUN += " --jobs 1 --engine events"
PARTS = Path("out.h5.parts")


def stamp(pattern):
    """Changes whenever such a piece is written."""
    try:
        return [path.stat().st_mtime_ns for path in PARTS.glob(pattern)]
    except FileNotFoundError:
        return None


@pytest.mark.parametrize(
    "method", ["rat", "rat --rat-history full", "sqs", "rbc", "hub", "uniform"]
)
def test_twenty_kills(method):
    line = f"{RUN} --method {method} --quiet"
    assert finish(start(f"{line} -o unbroken.h5")).status == 0
    unbroken = qscli.load("unbroken.h5")

    # Checkpoints follow each other without a pause, so that kills also land inside them.
    line += " --checkpoint-every 1e-3 -o out.h5"
    chance, reached = random.Random(method), [0]

    for kill in range(KILLS):
        # Some kills come while it starts up, the others once it has moved on.
        piece = "header.h5" if kill % 4 == 0 else "checkpoint-*.h5"
        before, process = stamp(piece), start(line)
        wait_until(lambda piece=piece, before=before: stamp(piece) != before, process)
        # On average the kills take up about half of the run.
        time.sleep(chance.uniform(0, unbroken["seconds"] / KILLS))
        process.kill()
        assert finish(process).status == -signal.SIGKILL
        reached += [row["events"] for row in qscli.load("out.h5").checkpoints]
        assert len(list(PARTS.iterdir())) <= 5  # lock, header, network, checkpoint, draft
    assert reached == sorted(reached)
    assert len(set(reached)) > KILLS // 2

    assert finish(start(line)).status == 0
    assert numbers(qscli.load("out.h5")) == numbers(unbroken)
    assert sorted(files()) == ["out.h5", "unbroken.h5"]


def test_twenty_kills_of_a_searched_sweep_with_held_chains():
    Path("cliques.txt").write_text("".join(f"{u} {v}\n" for u, v in two_cliques()))
    line = "sweep --network cliques.txt --engine events --seed 2 --jobs 2 --quiet"
    began = time.monotonic()
    assert finish(start(f"{line} -o unbroken.h5")).status == 0
    seconds, unbroken = time.monotonic() - began, qscli.load("unbroken.h5")
    assert any("switching_rates" in point.arrays for point in unbroken.points)

    line += " --checkpoint-every 0.05 -o out.h5"
    chance, reached = random.Random(1), []
    for _ in range(KILLS):
        before, process = stamp("checkpoint-*.h5"), start(line)
        wait_until(lambda before=before: stamp("checkpoint-*.h5") != before, process)
        time.sleep(chance.uniform(0, seconds / KILLS / 2))
        process.kill()
        assert finish(process).status == -signal.SIGKILL
        reached.append(len(qscli.load("out.h5").points))
    assert reached == sorted(reached) and len(set(reached)) > 3

    outcome = finish(start(line))
    assert outcome.status == 0 and "damaged" not in outcome.err
    resumed = qscli.load("out.h5")
    assert numbers(resumed) == numbers(unbroken) and resumed.peaks == unbroken.peaks
