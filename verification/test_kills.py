"""Twenty kills at random moments, each followed by the same command, change no number."""

import random
import signal
import time
from pathlib import Path

import pytest

import qscli
from tests.command import files, finish, in_empty_folder, numbers, start, wait_until  # noqa: F401

KILLS = 20
RUN = "run --network ucm:n=2000,gamma=2.5 --lambda 0.09 --precision 0.002 --max-events 2e8 --seed 4"
RUN += " --jobs 1"


@pytest.mark.parametrize(
    "method", ["rat", "rat --rat-history full", "sqs", "rbc", "hub", "uniform"]
)
def test_twenty_kills(method):
    line = f"{RUN} --method {method} --quiet"
    assert finish(start(f"{line} -o unbroken.h5")).status == 0
    unbroken = qscli.load("unbroken.h5")

    # Checkpoints follow each other without a pause, so that kills also land inside them.
    line += " --checkpoint-every 1e-3 -o out.h5"
    chance, parts, reached = random.Random(method), Path("out.h5.parts"), [0]

    def stamp(pattern):
        return [path.stat().st_mtime_ns for path in parts.glob(pattern)]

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
        assert len(list(parts.iterdir())) <= 5  # lock, header, network, checkpoint, draft
    assert reached == sorted(reached)
    assert len(set(reached)) > KILLS // 2

    assert finish(start(line)).status == 0
    assert numbers(qscli.load("out.h5")) == numbers(unbroken)
    assert sorted(files()) == ["out.h5", "unbroken.h5"]
