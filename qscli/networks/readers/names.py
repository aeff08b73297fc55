"""What the names in a header say about their columns."""

import re
import unicodedata

# Pairs that no one would give to two vertices joined by the first edge of a file.
ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("source", "destination"),
    ("source", "dest"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("ego", "alter"),
    ("citing", "cited"),
    ("follower", "followee"),
    ("infector", "infectee"),
    ("origem", "destino"),
    ("origen", "destino"),
    ("quelle", "ziel"),
    ("source", "cible"),
]
# Pairs that may also be vertices.
LIKELY_ENDS = [
    ("u", "v"),
    ("i", "j"),
    ("head", "tail"),
    ("start", "end"),
    ("parent", "child"),
    ("row", "col"),
    ("pre", "post"),
]
NOUN = "(?:node|vertex|user|actor|name|label|id)*"
WEIGHT = re.compile(r"(edge)?(weights?|w|value|count|strength|peso|score|combinedscore)")
LAYER = re.compile(r"layer(id|name|label)?")
OTHER = re.compile(r"|(edge|link)?(id|index)|unnamed0|t|time(stamp)?|date(time)?|year|day|type")
VERTEX_TABLE = re.compile(r"(node|vertex|layer|)(id|index) \1(label|name)")


def plain(names: list[str]) -> list[str]:
    """Without letter case, punctuation and units in brackets."""
    folded = (unicodedata.normalize("NFKC", name[:200]).lower() for name in names[:200])
    return [re.sub(r"\(.*\)|[\W_]", "", name) for name in folded]


def named_ends(names: list[str]) -> tuple[int, int] | None:
    """The source and target columns, where their names leave no doubt."""
    words = plain(names)
    stems = [re.sub(f"^{NOUN}|{NOUN}$", "", word) for word in words]
    return _pair(words, ENDS) or _pair(stems, ENDS)


def likely_ends(names: list[str]) -> tuple[int, int] | None:
    """Columns called u and v, or by one word twice: node1 and node2, gene_a and gene_b."""
    words = plain(names)
    for first, word in enumerate(words):
        for one, other in (("1", "2"), ("a", "b"), ("i", "j"), ("x", "y"), ("from", "to")):
            if word.endswith(one) and (stem := word.removesuffix(one)).isalpha():
                short = len(stem) < 3 and one != "1"
                if stem + other in words and not short and not LAYER.fullmatch(stem):
                    return first, words.index(stem + other)
    return _pair(words, LIKELY_ENDS)


def unnamed_ends(names: list[str]) -> tuple[int, int] | None:
    """The first two columns whose names do not mark them as something else."""
    words = plain(names)
    if VERTEX_TABLE.fullmatch(" ".join(words[:2])):
        return None
    free = [
        index
        for index, word in enumerate(words)
        if not (WEIGHT.fullmatch(word) or LAYER.fullmatch(word) or OTHER.fullmatch(word))
    ]
    ends = (free[0], free[1]) if len(free) > 1 else (0, 1)
    lone = any(word in ("source", "target") for word in words) and ends[1] > ends[0] + 1
    return None if lone else ends


def column_named(names: list[str], pattern: re.Pattern[str]) -> int | None:
    return next((i for i, word in enumerate(plain(names)) if pattern.fullmatch(word)), None)


def _pair(words: list[str], pairs: list[tuple[str, str]]) -> tuple[int, int] | None:
    for source, target in pairs:
        if source in words and target in words:
            return words.index(source), words.index(target)
    return None
