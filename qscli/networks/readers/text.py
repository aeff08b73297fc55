"""The one place that decodes: every parser gets UTF-8 whose lines all end in a line feed."""

import codecs
import re
import unicodedata

from qscli.errors import InputError
from qscli.networks.readers.messages import broken

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
WIDE = ("UTF-32-LE", "UTF-32-BE", "UTF-16-LE", "UTF-16-BE")
DECLARATION = re.compile(rb"\s*<\?xml[^>]{0,200}?encoding\s*=\s*[\"']([\w.-]{1,40})")
FENCED = re.compile(rb"(?s)\s*```\w*\n")
CONTROLS = bytes([*range(9), *range(14, 27), *range(28, 32)])

# Undecodable bytes survive as surrogates; the five that Windows-1252 lacks keep their numbers,
# so different labels stay different whatever the real code page is.
WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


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
        raise InputError("it is binary, in no known format; export it as an edge list or GraphML")
    if (place := data.find(b"\0")) >= 0:
        raise broken(
            data.count(b"\n", 0, place) + 1, "a NUL byte marks a damaged file; get a fresh copy"
        )
    if FENCED.match(data):
        data = re.sub(rb"(?m)^```\w*$", b"", data)
    return data if data.endswith(b"\n") else data + b"\n", note


def _characters(data: bytes) -> tuple[str, str]:
    if encoding := _wide(data):
        try:
            return data.decode(encoding), encoding
        except UnicodeError:
            raise InputError(f"its {encoding} text is cut or damaged; save it as UTF-8") from None
    try:
        return data.decode("utf-8"), ""
    except UnicodeError:
        pass
    if declared := DECLARATION.match(data):
        try:
            encoding = codecs.lookup(declared[1].decode()).name
            return data.decode(encoding), encoding
        except (LookupError, UnicodeError):
            pass
    return (
        data.decode("utf-8", "surrogateescape").translate(WESTERN),
        "not UTF-8, so taken as Windows-1252 (if labels look wrong, save it as UTF-8)",
    )


def _wide(data: bytes) -> str | None:
    """UTF-16 or UTF-32, from the byte-order mark or from where the zero bytes fall."""
    for encoding in WIDE:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    head = data[:4096]
    if b"\0" in head:
        for encoding in WIDE:
            text = head.decode(encoding, "replace")
            if "\0" not in text and sum(c.isascii() for c in text) > len(text) / 4:
                return encoding
    return None
