"""What the names in a header say about their columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

Ends = tuple[int, int]


def _pairs(text: str) -> list[list[str]]:
    return [pair.split("/") for pair in text.split()]


# Pairs that no one would give to two vertices joined by the first edge of a file.
ENDS = _pairs(
    "source/target from/to src/dst src/dest src/tgt src/trg source/destination source/dest "
    "origin/destination origin/dest sender/receiver sender/recipient ego/alter citing/cited "
    "follower/followee infector/infectee origem/destino origen/destino quelle/ziel source/cible"
)
# Pairs that may also be vertices, and those that need a stem: node1 and node2, gene_a and gene_b.
LIKELY_ENDS = _pairs("u/v v/w s/t i/j head/tail start/end parent/child row/col pre/post")
MARKS = _pairs("0/1 1/2 a/b i/j x/y")
NOUN = "(?:node|vertex|user|actor|name|label|id)*"
WEIGHT = re.compile(r"(edge)?(weights?|w|value|count|strength|peso|score|combinedscore|ties?)")
LAYER = re.compile(r"(source|target|from|to|src|dst)?layer(id|name|label)?([12ab]|from|to)?")
NUMBERING = re.compile(r"(edge|link)?(id|index)|unnamed0|t")
MEASURE = re.compile(
    r"time|timestamp|timestep|step|date|datetime|year|month|week|day|hour|minute|duration|distance"
    r"|dist|age|weight|score|type|rssi|lat|latitude|lon|lng|longitude"
)
_NO_WEIGHT = re.compile(
    rf"{NUMBERING.pattern}|time|timestamp|timestep|step|date|datetime|year|month|week|day|hour|age"
    r"|type|class|key|label|layer|lat|latitude|lon|lng|longitude"
)
VERTEX_TABLE = re.compile(r"(node|vertex|layer|)(id|index) \1(label|name)")


def plain(names: Sequence[str]) -> list[str]:
    """Without letter case, punctuation and units in brackets."""
    folded = (unicodedata.normalize("NFKC", name[:200]).lower() for name in names[:200])
    return [re.sub(r"\(.*\)|[\W_]", "", name) for name in folded]


def named_ends(names: Sequence[str]) -> Ends | None:
    """The source and target columns, where their names leave no doubt."""
    words = plain(names)
    for found in (words, [re.sub(f"^{NOUN}|{NOUN}$", "", word) for word in words]):
        for source, target in ENDS:
            if source in found and target in found:
                return found.index(source), found.index(target)
    return None


def paired(names: Sequence[str]) -> list[Ends]:
    """All columns whose names differ as those of two ends do, the surest first."""
    words, found = plain(names), [named_ends(names)]
    for first, word in enumerate(words):
        others = [
            word.replace(one, other, 1)
            for one, other in ENDS + LIKELY_ENDS
            if word == one or len(one) > 2 and (word.startswith(one) or word.endswith(one))
        ]
        for one, other in MARKS:
            stem = r"[^\W\d]+" if one.isdigit() else r"[^\W\d]{3,}"
            if match := re.fullmatch(f"({stem}){one}({NOUN})", word):
                others.append(match[1] + other + match[2])
        found += [(first, words.index(other)) for other in others if other in words]
    return [ends for ends in dict.fromkeys(found) if ends and not LAYER.fullmatch(words[ends[0]])]


def series(names: Sequence[str]) -> list[int]:
    """The most columns whose names differ only by a number: pick1, pick2, pick3."""
    stems = [re.sub(r"\d+", "0", word) for word in plain(names)]
    counts = Counter(stem for stem in stems if "0" in stem != "0").most_common(1)
    return [at for stem, _ in counts for at, own in enumerate(stems) if own == stem]


def is_measure(name: str) -> bool:
    """Whether it names a weight, a time or another property of an edge."""
    words = _words(name)
    found = any(MEASURE.fullmatch(word.lower()) for word in (words[0], words[-1]))
    return found or bool(columns_named([name], WEIGHT) or columns_named([name], LAYER))


def may_weigh(name: str) -> bool:
    """Whether a column of numbers may be a weight, and is not called a time, a class or an id."""
    return bool(name) and not any(
        _NO_WEIGHT.fullmatch(word.lower()) for word in [*plain([name]), *_words(name)]
    )


def _words(name: str) -> list[str]:
    return re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name[:200]) or [""]


def columns_named(names: Sequence[str], pattern: re.Pattern[str]) -> list[int]:
    return [at for at, word in enumerate(plain(names)) if pattern.fullmatch(word)]
