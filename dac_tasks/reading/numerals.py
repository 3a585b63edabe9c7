"""Numbers as people write them: with a decimal comma, grouped digits, a currency or a percent sign."""

import math
import re
from collections.abc import Iterable, Sequence

from dac_tasks.reading.values import MISSING_MARKS, NUMERIC_MISSING_MARKS, TRIMMED_CHARACTERS

PLAIN_PATTERN = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?$"
# Either a thousand and more, or a little over one.
AMBIGUOUS_PATTERN = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"

_AMBIGUOUS = re.compile(AMBIGUOUS_PATTERN)
_CURRENCY = re.compile(r"^([+-]?)[$€£¥₹]\s?|\s?[$€£¥₹]$")
_SPACES = " \u00a0\u202f\u2009'\u2019"


def _written_with(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d\d)*(?:[{group}]\d{{3}})+|(?:[{_SPACES}]\d{{3}})+)"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_STYLES = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("", "", "," + _SPACES),
    ",": str.maketrans(",", ".", "." + _SPACES),
}


def _bare(text: str) -> str:
    """Without currency, and with the minus where Python expects it."""
    text = text.replace("\u2212", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return _CURRENCY.sub(lambda found: found[1] or "", text.removesuffix("%").rstrip(_SPACES[:4]), count=1)


def is_missing_number(text: str) -> bool:
    return text in MISSING_MARKS or text.lower() in NUMERIC_MISSING_MARKS


def parse_number(text: str, decimal: str = ".") -> float | None:
    """NaN if the text says missing, None if it is no number.

    `decimal` settles only what can be read both ways, like 1,234. It is "" where the file gave no sign.
    """
    text = text.strip(TRIMMED_CHARACTERS)
    if is_missing_number(text):
        return math.nan
    if text.lower().removeprefix("-").removeprefix("+") in ("inf", "infinity") and text[:2] != "-+":
        return float(text)
    bare = _bare(text) if len(text) < 400 else ""
    if not decimal and "," in bare and _AMBIGUOUS.match(bare):
        return None
    for mark in ",." if decimal == "," else ".,":
        if _STYLES[mark].fullmatch(bare):
            value = float(bare.translate(_TO_PLAIN[mark]))
            if math.isinf(value):
                return None
            return float(f"{value / 100:.15g}") if text.endswith("%") else value
    return None


def is_number(text: str) -> bool:
    value = parse_number(text)
    return value is not None and not math.isnan(value)


def decimal_mark(columns: Iterable[Sequence[str]], separator: str) -> str:
    """The mark that a file's numbers show: "." or ",", or "" if they show none."""
    clear, likely = {".": 0, ",": 0}, {".": 0, ",": 0}
    for column in columns:
        distinct = [text for text in dict.fromkeys(column) if not is_missing_number(text)]
        marked = [text for text in distinct if "." in text or "," in text][:500]
        numbers = [_bare(text) for text in marked if is_number(text)]
        if len(numbers) <= len(marked) / 2 or sum(map(is_number, distinct[:50])) <= len(distinct[:50]) / 2:
            continue
        for mark, style in _STYLES.items():
            clear[mark] += sum(bool(style.fullmatch(text)) and not _AMBIGUOUS.match(text) for text in numbers)
        if all(map(_AMBIGUOUS.match, numbers)):
            likely[_likely_decimal(numbers, distinct, separator)] += 1
    for votes in (clear, likely):
        if any(votes.values()):
            return "," if votes[","] > votes["."] else "."
    return {",": ".", ";": ""}.get(separator, "")


def _likely_decimal(marked: list[str], distinct: list[str], separator: str) -> str:
    """For a column whose every mark is followed by three digits."""
    if separator == ",":
        return "."
    mark, other = (".", ",") if "." in marked[0] else (",", ".")
    whole = [text.lstrip("+-") for text in distinct if text.lstrip("+-").isdigit()]
    if any(len(text) > 3 for text in whole):
        return mark
    if whole and len(marked) >= 5:  # decimals would not all have three digits while other values have none
        return other
    return mark if separator == ";" else "."
