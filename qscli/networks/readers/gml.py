"""GML. igraph's reader refuses the text ids that Gephi and others write."""

import html
import re

from qscli.errors import InputError
from qscli.networks.readers.labels import Collector
from qscli.networks.readers.limits import MAX_NESTING
from qscli.networks.readers.messages import broken, shown
from qscli.types.network import RawNetwork

ITEM = re.compile(
    r"""\s*(?:
        (?P<close>\])
        | \#.*
        | (?P<key>[^\s\[\]"\#]+)
          (?:\s*(?P<open>\[) | \s*"(?P<text>[^"]*)" | \s+(?P<word>[^\s\[\]"]+))
        | (?P<stray>\S+)
    )""",
    re.VERBOSE,
)
ENTITY = re.compile(r"&(#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|\w{1,30});")
_TRUE = ("1", "true")


def gml(data: bytes) -> RawNetwork:
    text = data.decode().rstrip()
    graph = Collector()
    graph.mutual = True
    path: list[str] = []
    values: dict[str, str] = {}
    declared: set[str] = set()
    first_use: dict[str, int] = {}
    graphs = start = 0

    def line_at(place: int) -> int:
        return text.count("\n", 0, place) + 1

    def error(place: int, problem: str) -> InputError:
        return broken(line_at(place), problem)

    for item in ITEM.finditer(text):
        kind = item.lastgroup
        if kind == "stray":
            raise error(item.end(), f"{shown(item[kind])} is no key with a value; correct it")
        if kind == "open":
            path.append(item["key"].lower())
            if len(path) > MAX_NESTING:
                raise error(item.end(), f"lists are nested past the limit of {MAX_NESTING}")
            graphs += path == ["graph"]
            if graphs > 1:
                raise error(item.end(), "a second graph begins; keep one in each file")
            if len(path) == 2:
                values, start = {}, item.end()
        elif kind == "close":
            if not path:
                raise error(item.end(), "this bracket closes nothing; remove it")
            if path == ["graph", "node"]:
                id_ = values.get("id", values.get("label"))
                if id_ is None or id_ in declared:
                    raise error(start, "a node needs an id of its own; correct it")
                declared.add(id_)
                graph.names[graph.vertex(id_)] = values.get("label") or values.get("name", "")
            elif path == ["graph", "edge"]:
                if "source" not in values or "target" not in values:
                    raise error(start, "an edge needs a source and a target; correct it")
                for end in (values["source"], values["target"]):
                    if end not in declared:
                        first_use.setdefault(end, start)
                weight = values.get("weight", values.get("value"))
                # Gephi gives each edge its direction.
                arc = values["directed"].lower() in _TRUE if "directed" in values else None
                graph.directed |= bool(arc)
                mutual = None if arc is None else not arc
                graph.edge(values["source"], values["target"], weight, start, mutual)
            path.pop()
        elif kind and len(path) == 2:
            values[item["key"].lower()] = ENTITY.sub(_character, item[kind])
        elif kind and path == ["graph"] and item["key"].lower() == "directed":
            graph.mutual = item[kind].lower() not in _TRUE
            graph.directed |= not graph.mutual
    if path:
        raise error(len(text), "the file ends inside a list; get the whole file")
    if not graphs:
        raise InputError("it has no `graph [`, as GML must; leave out --format")
    for id_, place in first_use.items():
        if declared and id_ not in declared:
            raise error(place, f"the edge ends at {shown(id_)}, which is no node's id; correct it")
    return graph.network("GML", line_at)


def _character(entity: re.Match[str]) -> str:
    return html.unescape(entity[0])
