"""Find how a delimited file separates, quotes and comments, and split it accordingly."""

import re
from collections import Counter
from itertools import islice

from qscli.networks.readers.labels import SHEET_ERRORS
from qscli.networks.readers.messages import NoEdges
from qscli.networks.readers.names import named_ends
from qscli.networks.readers.table import DELIMITERS, EMPTY, Dialect, Table, split

SAMPLE_LINES = 1000
SAMPLE_WIDTH = 2000

NO_BREAK = "\xa0".encode()
NO_BREAK_LINE = re.compile(rb"(?m)^(?![#%]).*\xc2\xa0.*")
SEPARATED = re.compile(rb"\S[ \t]+\S|[,;|\"]")
SEP_LINE = re.compile(rb'(?i)"?sep=([\t -~])"?[,;\t]*(?=\n)')
CONTENT = re.compile(rb"(?m)^(?![ \t]*(?:%|//|#[\s#]))[ \t,;]*[^\s,;].*")
SEVERAL = re.compile(rb"(?m)^(?=[ \t,;]*[^\s,;|]+[ \t,;|]+[^\s,;|])" + CONTENT.pattern[5:])
BRACKETED = re.compile(r"[\[({][^()\[\]{}]*[\])}],?")
COMMENT = re.compile(rb"\s*[#%](.*)")
OPAQUE = re.compile(r'"[^"]*"|(?<=[\s,;])\{.*|\s#\s.*')
NUMBERS = re.compile(r"[-+\d.,eE\s]*")
DECIMAL_COMMA = re.compile(r"\s*[^\s,]+\s+[^\s,]+\s+([^\s,]+\s+)*[-+]?\d+,\d")

# Where every line matches the first pattern, the second is punctuation and not part of a label.
PUNCTUATION = [
    (r"[\[(]+[^()\[\]]+,[^()\[\]]+[\])]+,?", rb"(?m)^[ \t]*[\[(]+|[\])]+,?[ \t]*$"),
    (r"[^;]+;", rb"(?m);[ \t]*$"),
    (r"[^,]+,", rb"(?m),[ \t]*$"),
]
HEADED = re.compile(r"[^\s:,]+ ?:(\s.*)?")
LISTED = re.compile(r"\d+(\s+\[?(\d+, ?)*\d*\]?)?")


def leading_comments(data: bytes) -> list[str]:
    """The comment lines before the first row, without their marks."""
    found, place = [], 0
    while match := COMMENT.match(data, place):
        found.append(match[1][:SAMPLE_WIDTH].decode("utf-8", "replace").strip(" \t#%"))
        place = match.end()
        if len(found) == SAMPLE_LINES:
            break
    return found


def _sets_neighbours_apart(data: bytes) -> bool:
    """Whether the lines go `1: 2 3`, `1 [2, 3]` or `1 2,3,4`."""
    lines = [line.strip() for line in _sample(data)]
    if lines and all(map(HEADED.fullmatch, lines)):
        return True
    listed = all(map(LISTED.fullmatch, lines))
    return listed and any("[" in line or line.count(",") > 1 for line in lines)


def split_groups(data: bytes) -> Table:
    """Lines may be sets in brackets, and lone members have no say in the separator."""
    if (lines := _sample(data)) and all(BRACKETED.fullmatch(line.strip()) for line in lines):
        data = re.sub(rb"(?m)^[ \t]*[\[({]|[\])}],?[ \t]*$", b"", data)
    return split_table(data, SEVERAL)


def split_table(data: bytes, telling: re.Pattern[bytes] = CONTENT) -> Table:
    """The lines that match `telling` show the separator."""
    delimiter = None
    if declared := SEP_LINE.match(data):
        delimiter, data = declared[1].decode().strip(" "), data[declared.end() :]
    if NO_BREAK in data and not any(map(SEPARATED.search, NO_BREAK_LINE.findall(data))):
        data = data.replace(NO_BREAK, b" ")  # nothing else separates the fields of those lines
    if listed := _sets_neighbours_apart(data):
        data = re.sub(rb"(?m)^([ \t]*[^\s:]+) ?:", rb"\1 ", data).translate(
            bytes.maketrans(b",[]\t", b"    ")
        )
    lines = _sample(data)
    for shape, marks in PUNCTUATION:
        if lines and all(re.fullmatch(shape, line.strip()) for line in lines):
            data = re.sub(marks, b"", data)
            lines = _sample(data)
    quote = "'" if _most([re.match(r"\s*'[^']+'[\s,;]", line) for line in lines]) else '"'
    if telling is not CONTENT:
        lines = _sample(data, telling)
    if quote == "'":
        lines = [line.replace("'", '"') for line in lines]
    bare = [OPAQUE.sub("x", line) for line in lines]
    if delimiter is None:
        delimiter = _delimiter(bare)
    merge = delimiter == "\t" and _aligned_by_tabs(lines)
    table = split(data, Dialect(delimiter, quote, merge, _has_hashtags(data, delimiter), listed))
    if len(table) and (table.column(0) == EMPTY).all() and delimiter:  # a sheet with a margin
        margin = next(i for i in range(table.width) if (table.column(i) != EMPTY).any())
        pattern = rb'(?m)^(?: *(?:"")?%s){%d}' % (re.escape(delimiter.encode()), margin)
        table = split(re.sub(pattern, b"", data), table.dialect)
    if not len(table):
        raise NoEdges
    return table


def _sample(data: bytes, content: re.Pattern[bytes] = CONTENT) -> list[str]:
    found = islice(content.finditer(data), SAMPLE_LINES)
    lines = [match[0][:SAMPLE_WIDTH].decode("utf-8", "replace") for match in found]
    return [line for line in lines if not line.lstrip().startswith("#")] or lines


def _most(marks: list[object]) -> bool:
    return 2 * sum(map(bool, marks)) > len(marks)


def _delimiter(lines: list[str]) -> str:
    for start, line in enumerate(lines[:20]):  # titles above a header have no say
        if named_ends(re.split(r"[\t;,|]", line)):
            lines = lines[start:]
            break
    best, best_score = "", (0, 0)
    for delimiter in DELIMITERS:
        counts = [line.strip().rstrip(delimiter).count(delimiter) for line in lines]
        held = [count for count in counts if count]
        if not held or 2 * len(held) < len(lines):
            continue
        if delimiter == "," and all(DECIMAL_COMMA.match(line) for line in lines if "," in line):
            continue
        score = (len(held), max(Counter(held).values()))
        if score > best_score:
            best, best_score = delimiter, score
    if best == "\t":  # among numbers, a space separates as well as a tab
        spaced = [line for line in lines if re.search(r"\S +\S", line)]
        if 2 * len(spaced) > len(lines) and _most([NUMBERS.fullmatch(line) for line in spaced]):
            return ""
    if not best and _most([re.fullmatch(r"\S+ *,", line.strip()) for line in lines]):
        return ","  # an empty second column
    return best


def _aligned_by_tabs(lines: list[str]) -> bool:
    """Whether empty fields stand where only an edge's ends could."""
    if any(named_ends(line.split("\t")) and "\t\t" not in line for line in lines[:20]):
        return False
    if lines and lines[0].startswith("\t") and not _most([line[0] == "\t" for line in lines]):
        return False  # the empty corner of a matrix
    gaps = sum(bool(re.match(r"[^\t]*\t\t+\S|\t", line)) for line in lines)
    return gaps > max(1, len(lines) / 10)


def _has_hashtags(data: bytes, delimiter: str) -> bool:
    """Whether a "#" that opens a line may be part of a field."""
    if data.find(b"#", _comments_end(data)) < 0:
        return False
    gap = re.escape(delimiter.encode()) or rb" \t"
    second = rb"(?m)^ *(?!#[\s#]|%%| )[^\n%s]+[%s] *#[^\s#]" % (gap, gap)
    return bool(re.search(second, data)) or any(word.encode() in data for word in SHEET_ERRORS)


def _comments_end(data: bytes) -> int:
    first = CONTENT.search(data)
    return first.start() if first else len(data)
