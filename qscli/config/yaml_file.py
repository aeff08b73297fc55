"""Reads a configuration file.

Scalars stay text and go through the same parsers as flags, because YAML's own typing makes
`1e7` a string, `1:30:20` a base-60 integer and `010` an octal one.
"""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from qscli.errors import InputError

MAX_BYTES = 2**19
MAX_VALUES = 50_000  # after aliases are expanded
MAX_DEPTH = 8

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Null(str):
    """The word null, in any case and without quotes. It leaves an option out, but within a list or
    a model it may also be a name."""


def canonical_key(key: str) -> str:
    return key.strip().lower().removeprefix("--").replace("_", "-")


def read_config(path: Path) -> dict[str, tuple[Any, str]]:
    """Each option's value, and its place for messages."""
    return parse_config(read_text(path, "--config "), str(path))


def read_text(path: Path, flag: str = "") -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {flag}{path}: {error.strerror}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError(
            f"{flag}{path} is an HDF5 file; `qsim show {path} --config` prints its YAML"
        )
    if len(data) > MAX_BYTES:
        raise InputError(f"{flag}{path} is over {MAX_BYTES // 1024} KiB; give a YAML file")
    return _decode(data, path)


def parse_config(text: str, name: str) -> dict[str, tuple[Any, str]]:
    entries = parse_entries(text, name).items()
    return {key: (None if isinstance(own, Null) else own, place) for key, (own, place) in entries}


def parse_entries(text: str, name: str) -> dict[str, tuple[Any, str]]:
    try:
        documents = list(yaml.compose_all(_plain_spaces(text), yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{name}{line}: not valid YAML ({error.problem}); write lines of `key: value`"
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(f"{name} is not YAML text; write lines of `key: value`") from None
    except RecursionError:
        raise InputError(f"{name} is nested more than {MAX_DEPTH} deep; flatten it") from None
    documents = [node for node in documents if node.value != ""]
    if len(documents) > 1:
        raise InputError(f"{name} holds several YAML documents; keep one")
    if not documents:
        return {}
    if not isinstance(documents[0], yaml.MappingNode):
        raise InputError(f"{name} must hold lines of `key: value`, with a space after the colon")
    return _Walk(name).mapping(documents[0], 0)


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    lines = data.decode(encoding, errors="replace").replace("\ufeff", "").splitlines()
    # An unknown code page is harmless in a comment; in a file name it would be a guess.
    for number, line in enumerate(lines, 1):
        if "\ufffd" in re.split(r"(?:^|\s)#", line)[0]:
            raise InputError(f"{path}, line {number}: not UTF-8 text; save the file as UTF-8")
    return "\n".join(lines).rstrip("\x1a\0")


def _plain_spaces(text: str) -> str:
    """Tabs and no-break spaces look like spaces in an editor, so they count as spaces."""
    return text.replace("\u00a0", " ").expandtabs(4)


class _Walk:
    """Turns nodes into lists, dicts and text, within a budget that aliases cannot multiply."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.budget = MAX_VALUES

    def place(self, node: yaml.Node) -> str:
        return f"{self.name}, line {node.start_mark.line + 1}"

    def value(self, node: yaml.Node, depth: int, of_names: bool = False) -> Any:
        self.budget -= 1
        if self.budget < 0 or depth > MAX_DEPTH:
            raise InputError(
                f"{self.place(node)}: more than {MAX_VALUES} values or {MAX_DEPTH} levels of "
                "nesting, counting aliases; simplify the file"
            )
        if isinstance(node, yaml.MappingNode):
            return {key: own for key, (own, _) in self.mapping(node, depth, of_names).items()}
        if isinstance(node, yaml.SequenceNode):
            return [self.value(member, depth + 1) for member in node.value]
        if getattr(node, "style", None) is None and node.value.lower() in ("", "~", "null"):
            return Null(node.value) if node.value.isalpha() else None
        return node.value.strip()

    def mapping(
        self, node: yaml.MappingNode, depth: int, of_names: bool = False
    ) -> dict[str, tuple[Any, str]]:
        """Keys that are the user's own names stay as they are written."""
        merged, own = {}, {}
        for key_node, value_node in node.value:
            place = self.place(key_node)
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{place}: a key must be a plain word")
            key = key_node.value.strip() if of_names else canonical_key(key_node.value)
            value = self.value(value_node, depth + 1, of_names=key == "strains")
            if key == "<<" and isinstance(value, dict):
                merged.update({name: (member, place) for name, member in value.items()})
            elif key in own:
                raise InputError(f"{place}: {key} is given twice; keep one, or make it a list")
            else:
                own[key] = (value, place)
        return merged | own
