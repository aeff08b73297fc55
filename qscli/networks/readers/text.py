"""The one place that decodes: every parser gets UTF-8 whose lines all end in a line feed."""

import json
import re
import unicodedata

from qscli.errors import InputError
from qscli.networks.readers.messages import broken

FENCED = re.compile(rb"(?s)\s*```\w*\n")
CONTROLS = bytes([*range(9), *range(14, 27), *range(28, 32)])
_WESTERN = "not UTF-8, so taken as Windows-1252 (if labels look wrong, save it as UTF-8)"
_NOTES = {"utf-8": "", "utf-8-sig": "", "cp1252": _WESTERN, "latin-1": _WESTERN}


def decode(data: bytes) -> tuple[bytes, str]:
    """Return the text, and a note on its encoding where that was not UTF-8."""
    note = ""
    if not data.isascii() or b"\0" in data[:4]:
        text, note = _characters(data)
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "")
        if "\xa0" in text:  # as in tables of numbers copied from a web page
            text = re.sub(r"\xa0(?<=[0-9]\xa0)\xa0*(?=[0-9])", " ", text)
        data = text.encode("utf-8", "replace")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    head = data[:4096]
    if len(head.translate(None, CONTROLS)) < 0.95 * len(head):
        raise InputError(
            "it is binary, in no known format; export it as an edge list or GraphML, in UTF-8"
        )
    if (place := data.find(b"\0")) >= 0:
        raise broken(
            data.count(b"\n", 0, place) + 1,
            "a NUL byte marks a damaged file; get a fresh copy, in UTF-8",
        )
    if FENCED.match(data):
        data = re.sub(rb"(?m)^```\w*$", b"", data)
    return data if data.endswith(b"\n") else data + b"\n", note


def _characters(data: bytes) -> tuple[str, str]:
    from bs4.dammit import EncodingDetector, UnicodeDammit

    # The first that fits is taken. Any bytes fit Latin-1, which keeps different labels different
    # and leaves nothing to a statistical detector that may happen to be installed.
    declared = EncodingDetector.find_declared_encoding(data) or "cp1252"
    found = UnicodeDammit(
        data, user_encodings=[json.detect_encoding(data), declared, "cp1252", "latin-1"]
    )
    encoding = found.original_encoding or ""
    return found.unicode_markup or "", _NOTES.get(encoding, encoding.upper())
