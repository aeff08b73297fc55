"""GraphML and GEXF, which agree on `<node id>` and `<edge source target>`."""

from dataclasses import replace
from typing import NoReturn
from xml.parsers import expat

from qscli.errors import InputError
from qscli.networks.readers.labels import Collector, as_weight
from qscli.networks.readers.limits import MAX_NESTING
from qscli.networks.readers.messages import broken, shown
from qscli.types.network import RawNetwork

ROOTS = {"graphml": "GraphML", "gexf": "GEXF", "graph": "XGMML"}
_WEIGHTS = ("weight", "value")
_MUTUAL = dict.fromkeys(("undirected", "mutual", "false", "0"), True)
_MUTUAL |= dict.fromkeys(("directed", "true", "1"), False)


def markup(data: bytes) -> RawNetwork:
    document = _Document(data)
    try:
        document.parser.Parse(data.lstrip(), True)
    except expat.ExpatError as error:
        problem = f"the XML is broken ({expat.ErrorString(error.code)}); correct it"
        raise broken(error.lineno + document.blank_lines, problem) from None
    if (default := document.defaults.get(document.weight_name)) is not None:
        document.graph.default_weight = as_weight(default)
    elif document.kind == "GEXF" and document.has_weights:
        document.graph.default_weight = 1  # which Gephi leaves out
    network = document.graph.network(document.kind)
    return replace(network, weight_flaw=document.flaw or network.weight_flaw)


class _Document:
    def __init__(self, data: bytes) -> None:
        self.blank_lines = data.count(b"\n", 0, len(data) - len(data.lstrip()))
        self.graph = Collector()
        self.kind = ""
        self.graphs = 0
        self.mutual: list[bool] = []  # the defaults of the open <graph> elements
        self.has_weights = False
        self.flaw = ""  # why the weights cannot be kept
        self.weight_name = "value"  # of the edges' attribute, unless one is called "weight"
        self.weight: str | None = None  # what an attribute of the open <edge> gave
        self.defaults: dict[str, str] = {}  # of the edges' attributes, by name
        self.of_edges = False  # whether the attributes being declared are those of edges
        self.attribute = ""  # the name of the one being declared or read
        self.path: list[str] = []
        self.nodes: list[int] = []  # the open <node> elements, which may nest
        self.declared: set[str] = set()
        self.keys: dict[str, str] = {}  # the ids of attributes, with their names
        self.name: list[str] | None = None  # the pieces of the name or weight being read
        self.parser = expat.ParserCreate("utf-8")  # whatever it declares, it is decoded already
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters
        self.parser.EntityDeclHandler = self.entity

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber + self.blank_lines

    def refuse(self, problem: str) -> NoReturn:
        raise broken(self.line, problem)

    def entity(self, *_: object) -> None:
        self.refuse("XML entities are never expanded; remove the <!ENTITY> and write its text out")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2].lower()
        parent = self.path[-1] if self.path else ""
        self.path.append(tag)
        if len(self.path) > MAX_NESTING:
            self.refuse(f"elements are nested past the limit of {MAX_NESTING}")
        if not parent:
            if tag not in ROOTS:
                raise InputError(
                    f"it is a {shown(tag)} document and not GraphML or GEXF; "
                    "export it as an edge list or, if it was downloaded, get the raw file and not "
                    "its web page"
                )
            self.kind = ROOTS[tag]
        if tag == "edge" and parent in ("graph", "edges"):
            self.edge(attributes)
        elif tag == "node" and parent in ("graph", "nodes"):
            self.node(attributes)
        elif tag == "data":
            key = attributes.get("key", "")
            self.attribute = self.keys.get(key, key)
            if self.attribute in {"node": ("name", "label"), "edge": _WEIGHTS}.get(parent, ()):
                self.name = []
        elif tag == "key":
            self.of_edges = attributes.get("for", "all") in ("edge", "all")
            self.declare(attributes.get("id", ""), attributes.get("attr.name"))
        elif tag == "attributes":
            self.of_edges = attributes.get("class") == "edge"
        elif tag == "attribute" and self.of_edges:
            self.declare(attributes.get("id", ""), attributes.get("title"))
        elif tag == "default" and parent in ("key", "attribute") and self.of_edges:
            self.name = []
        elif tag == "attvalue" and self.path[-3:-2] == ["edge"]:
            key = attributes.get("for", attributes.get("id", ""))
            self.weigh(self.keys.get(key, key), attributes.get("value", ""))
        elif tag == "att" and parent == "edge":
            self.weigh(attributes.get("name", "").lower(), attributes.get("value", ""))
        elif tag == "graph":
            self.graphs += len(self.path) == 2
            if self.graphs > 1:
                self.refuse("a second graph begins; keep one in each file")
            default = attributes.get("edgedefault") or attributes.get("defaultedgetype", "")
            self.graph.directed |= default.lower() == "directed"
            # Only GraphML has no default, and only XGMML says it by a number.
            usual = self.kind != "GraphML" and attributes.get("directed") not in ("1", "true")
            inherited = self.mutual[-1] if self.mutual else usual
            self.mutual.append(_MUTUAL.get(default.lower(), inherited))
        elif tag == "hyperedge":
            self.refuse("a hyperedge is no pair of vertices; replace it by edges")

    def node(self, attributes: dict[str, str]) -> None:
        id_ = attributes.get("id", "").strip()
        if not id_ or id_ in self.declared:
            self.refuse("a node needs an id of its own; correct it")
        self.declared.add(id_)
        self.nodes.append(self.graph.vertex(id_))
        if "label" in attributes:
            self.graph.names[self.nodes[-1]] = attributes["label"]

    def edge(self, attributes: dict[str, str]) -> None:
        source, target = attributes.get("source", "").strip(), attributes.get("target", "").strip()
        if not source or not target:
            self.refuse("an edge needs a source and a target; correct it")
        said = attributes.get("type") or attributes.get("directed") or attributes.get("cy:directed")
        mutual = _MUTUAL.get((said or "").lower(), self.mutual[-1] if self.mutual else False)
        self.graph.edge(source, target, attributes.get("weight"), self.line, mutual)
        self.weight = None
        if "weight" in attributes:
            self.has_weights, self.weight_name = True, "weight"
        if attributes.get("type") == "directed" or attributes.get("directed") == "true":
            self.graph.directed = True

    def declare(self, key: str, name: str | None) -> None:
        self.keys[key] = self.attribute = (name or key).lower()
        if self.of_edges and self.attribute == "weight":
            self.weight_name = "weight"

    def weigh(self, name: str, value: str) -> None:
        """Take an attribute of the open edge for its weight, if it has the name."""
        if name == "weight" != self.weight_name:
            self.weight_name, self.weight = name, None
        if name != self.weight_name:
            return
        if self.weight not in (None, value):
            self.flaw = self.flaw or (
                f"line {self.line}: the weight of an edge changes with time; export one weight for "
                "each edge, or leave out --weighted"
            )
        self.weight, self.has_weights = value, True
        self.graph.weigh_last(value)
        self.graph.optional_weights |= (self.kind, name) != ("GraphML", "weight")

    def characters(self, text: str) -> None:
        if self.name is not None:
            self.name.append(text)

    def end(self, _: str) -> None:
        tag = self.path.pop()
        if tag == "data" and self.name is not None:
            if self.path[-1] == "edge":
                self.weigh(self.attribute, "".join(self.name))
            elif self.nodes:
                self.graph.names.setdefault(self.nodes[-1], "".join(self.name))
            self.name = None
        elif tag == "default" and self.name is not None and self.path[-1] in ("key", "attribute"):
            self.defaults[self.attribute], self.name = "".join(self.name), None
        elif tag == "graph":
            self.mutual.pop()
        elif tag == "node" and self.path[-1] in ("graph", "nodes"):
            self.nodes.pop()
