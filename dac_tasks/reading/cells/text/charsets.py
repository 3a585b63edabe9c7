"""Turns a file's bytes into UTF-8. chardet names the encoding of a file that is not in it."""

import codecs
import re
from collections.abc import Iterable, Iterator

from dac_tasks.errors import DacError
from dac_tasks.storage import Location

# Stands for bytes that the encoding does not allow. Text never holds it, so its row can be set aside.
UNREADABLE = "\x00"
_MARK_UNREADABLE = "dac-mark-unreadable"
codecs.register_error(_MARK_UNREADABLE, lambda error: (UNREADABLE, error.end))

_ENCODINGS = (
    "utf-8 utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 "
    "cp1256 cp1257 cp874 cp850 cp866 koi8_r mac_roman cp932 euc_jp gb18030 big5 cp949"
)
WESTERN_LEAD = 0.036  # tuned on made-up tables in 17 code pages: a few words seldom rule out cp1252


def encoding_of(data: bytes) -> str:
    """A few damaged bytes do not make UTF-8 another encoding, as they would to chardet."""
    text, zeros = decode(data, "utf-8"), data.count(0)
    is_wide, letters = zeros > len(data) / 16, len(text) - len(text.encode("ascii", "ignore"))
    if not is_wide and text.count(UNREADABLE) - zeros <= letters / 2:
        return "utf-8"
    import chardet

    fields = dict.fromkeys(field for field in re.split(rb'[\t\n\r,;|"]', data) if not field.isascii())
    telling = data if is_wide or data.startswith((codecs.BOM_LE, codecs.BOM_BE)) else b" ".join(fields)
    found = chardet.detect_all(telling, ignore_threshold=True, include_encodings=_ENCODINGS.split())
    best = max(found, key=lambda one: one["confidence"] + WESTERN_LEAD * (one["encoding"] == "Windows-1252"))
    name = codecs.lookup(best["encoding"] or "utf-8").name
    return name + ("-le" if data[0] == 0xFF else "-be") if name in ("utf-16", "utf-32") else name


def given_encoding(path: Location, head: bytes, given: str) -> str:
    """The user's, unless the file starts with a byte-order mark or its order is left open."""
    try:
        "".encode(given)
    except (LookupError, ValueError):
        raise DacError(
            f"{path} cannot be read as {given!r}, which is no text encoding. Try --encoding utf-8 or cp1252."
        ) from None
    name = "utf-8" if head.startswith(codecs.BOM_UTF8) else codecs.lookup(given).name.removesuffix("-sig")
    is_open = name in ("utf-16", "utf-32") or head.startswith((codecs.BOM_LE, codecs.BOM_BE))
    return encoding_of(head) if is_open else name


def decode(data: bytes, encoding: str) -> str:
    """The text of a buffer that may end in the middle of a character."""
    return codecs.getincrementaldecoder(encoding)(_MARK_UNREADABLE).decode(data)


def as_utf8(buffers: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)(_MARK_UNREADABLE)
    for buffer in buffers:
        unchanged = encoding == "utf-8" and buffer.isascii() and not decoder.getstate()[0]
        yield buffer if unchanged else decoder.decode(buffer).encode()
    yield decoder.decode(b"", final=True).encode()
