"""Finds a file's text encoding, and turns its bytes into UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator

from dac_tasks.errors import DacError
from dac_tasks.storage import Location

# Stands for bytes that the encoding does not allow. Text never holds it, so its row can be set aside.
UNREADABLE = "\x00"
_MARK_UNREADABLE = "dac-mark-unreadable"
codecs.register_error(_MARK_UNREADABLE, lambda error: (UNREADABLE, error.end))

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_LEGACY_PAGES = (
    "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp850 cp866 koi8_r mac_roman "
    "cp932 euc_jp gb18030 big5 cp949"
)
# Other code pages, read as Western, show runs of accents, symbols inside words or stray capitals.
_NOT_WESTERN = re.compile(
    r"[\x00¤¥¦¨¬¯¸ˆ˜ƒ†‡‰‚][A-Za-z]|[¡-ÿ]{4}|[¡-¿]{3}"
    r"|[A-Za-zÀ-ÿ][¡-³µ-¹¼-¿×÷Ÿ][A-Za-zÀ-ÿ]|[a-z][À-ÞŽŠŒŸ]|£[a-zà-ÿ]"
)
_COMMON_DOUBLE_BYTES = re.compile(rb"(?:[\x01-\x7f]|[\xa1-\xd7][\xa1-\xfe])+")


def declared_encoding(path: Location, head: bytes, given: str | None) -> str | None:
    """The encoding that the user names, or that the first bytes leave no doubt about."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    if given is None:
        return marked or _unmarked_utf16(head)
    try:
        "".encode(given)
    except (LookupError, ValueError):
        raise DacError(
            f"{path} cannot be read as {given!r}, which is no text encoding. Try --encoding utf-8 or cp1252."
        ) from None
    name = codecs.lookup(given).name
    if name in ("utf-16", "utf-32"):
        return marked or _unmarked_utf16(head) or f"{name}-le"
    return marked or name.removesuffix("-sig")


def _unmarked_utf16(head: bytes) -> str | None:
    start = head[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 16 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def guess_encoding(data: bytes) -> str:
    if data.isascii():
        return "utf-8"
    lines = [line + b"\n" for line in data.splitlines() if not line.isascii()]
    telling = b"".join(lines[:500])[: 1 << 18]
    as_utf8 = decode(telling, "utf-8")
    unreadable = as_utf8.count(UNREADABLE) - telling.count(0)
    if unreadable <= sum(character > "\x7f" for character in as_utf8) / 2:
        return "utf-8"
    words = {word for word in re.split(rb"[\x01-\x3f]+", telling) if not word.isascii()}
    western = [decode(word, "cp1252") for word in words]
    if sum(UNREADABLE in word or bool(_NOT_WESTERN.search(word)) for word in western) <= len(words) / 10:
        return "cp1252"
    if all(_COMMON_DOUBLE_BYTES.fullmatch(word) for word in words):
        # Korean and Chinese share these bytes, and differ in which rows of them they use.
        leads = {lead for word in words for lead in re.sub(rb"[\x01-\x7f]", b"", word)[::2]}
        if not leads & {0xA4, 0xA5}:  # Japanese kana
            return "gb18030" if max(leads) > 0xC8 else "cp949"
    import charset_normalizer  # only the driver has it

    best = charset_normalizer.from_bytes(b" ".join(sorted(words)), cp_isolation=_LEGACY_PAGES.split()).best()
    return codecs.lookup(best.encoding).name if best else "cp1252"


def decode(data: bytes, encoding: str) -> str:
    """The text of a piece that may end in the middle of a character."""
    return codecs.getincrementaldecoder(encoding)(_MARK_UNREADABLE).decode(data)


def as_utf8(pieces: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)(_MARK_UNREADABLE)
    for piece in pieces:
        unchanged = encoding == "utf-8" and piece.isascii() and not decoder.getstate()[0]
        yield piece if unchanged else decoder.decode(piece).encode()
    yield decoder.decode(b"", final=True).encode()
