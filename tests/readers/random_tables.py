"""Random networks, written as tables with further columns."""

import random
from dataclasses import dataclass

import networkx as nx

GRAPHS = [
    lambda n, seed: nx.gnm_random_graph(n, 2 * n, seed),
    lambda n, seed: nx.gnm_random_graph(n, 5 * n, seed),
    lambda n, seed: nx.barabasi_albert_graph(n, 2, seed),
    lambda n, seed: nx.watts_strogatz_graph(n, 4, 0.2, seed),
    lambda n, seed: nx.random_regular_graph(3, n, seed),
]
SPELLINGS = [str, lambda v: str(v + 1), lambda v: str(1000 + 7 * v), "v{}".format]
ENDS = ["source target", "who whom", "user1_id user2_id", "from_stop to_stop", "home work"]
# Under a name that tells, or under one that does not.
EXTRAS = {
    "time": lambda draw, row, n: 1_600_000_000 + 20 * (row // 3),
    "step": lambda draw, row, n: 1 + row // 4,
    "date": lambda draw, row, n: f"2020-03-{1 + row % 28:02}",
    "index": lambda draw, row, n: row,
    "weight": lambda draw, row, n: draw.randint(1, 5),
    "count": lambda draw, row, n: draw.randint(1, n),
    "score": lambda draw, row, n: round(draw.uniform(0.01, 1), 3),
    "distance": lambda draw, row, n: draw.randint(1, 999),
    "room": lambda draw, row, n: 7,
    "site": lambda draw, row, n: "lab",
    "carrier": lambda draw, row, n: draw.choice(["Z0", "Z1", "Z2"]),
    "trip": lambda draw, row, n: draw.randint(10**5, 10**6),
}


@dataclass
class Written:
    text: str
    edges: set
    columns: tuple
    kinds: list


def random_table(seed):
    draw = random.Random(seed)
    n, spell = draw.choice([12, 20, 40, 150]), draw.choice(SPELLINGS)
    edges = [tuple(map(spell, edge)) for edge in draw.choice(GRAPHS)(n, seed).edges]
    rows = edges + draw.choice([[], [], [], edges[::2], [edge[::-1] for edge in edges]])
    if draw.random() < 0.5:
        draw.shuffle(rows)
    if draw.random() < 0.3:
        rows = [draw.sample(row, 2) for row in rows]
    kinds = draw.sample(sorted(EXTRAS), draw.randint(1, 3))
    first = draw.choice([0, draw.randint(0, len(kinds))])
    second = first + 1 if draw.random() < 0.8 else draw.randint(first + 1, len(kinds) + 1)
    kinds.insert(first, 0)
    kinds.insert(second, 1)
    lines = [
        [row[kind] if kind in (0, 1) else EXTRAS[kind](draw, at, n) for kind in kinds]
        for at, row in enumerate(rows)
    ]
    if draw.random() < 0.5:
        ends, telling = draw.choice(ENDS).split(), draw.random() < 0.7
        lines.insert(0, [ends[k] if k in (0, 1) else k if telling else k[::-1] for k in kinds])
    separator = draw.choice(",;\t ")
    text = "".join(separator.join(map(str, line)) + "\n" for line in lines)
    columns = (str(first + 1), str(second + 1))
    return Written(text, {tuple(sorted(edge)) for edge in edges}, columns, kinds)
