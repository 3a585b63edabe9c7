"""Numbers as people write them: with a decimal comma, grouped digits, a currency or a percent sign."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from dac_tasks.reading.typed.values import MISSING_MARKS, NUMERIC_MISSING_MARKS, TRIMMED_CHARACTERS

PLAIN_PATTERN = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?$"
# Either a thousand and more, or a little over one.
AMBIGUOUS_PATTERN = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"

_AMBIGUOUS = re.compile(AMBIGUOUS_PATTERN)
_CURRENCY = re.compile(r"^([+-]?)[$€£¥₹]\s?|\s?[$€£¥₹]$")
_SPACES = " \u00a0\u202f\u2009'\u2019"
_WIDE_TO_ASCII = str.maketrans("\u2212－．０１２３４５６７８９", "--.0123456789")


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
    """In ASCII digits, without currency or percent sign, and with the minus in front."""
    text = text.translate(_WIDE_TO_ASCII)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return _CURRENCY.sub(lambda found: found[1] or "", text.removesuffix("%").rstrip(_SPACES[:4]), count=1)


def is_missing_number(text: str) -> bool:
    return text in MISSING_MARKS or text.lower() in NUMERIC_MISSING_MARKS


def parse_number(text: str, decimal: str = ".") -> float | None:
    """NaN if the text says missing, None if it is no number.

    `decimal` settles only what can be read both ways, like 1,234. With "" those are no numbers.
    """
    text = text.strip(TRIMMED_CHARACTERS)
    if is_missing_number(text):
        return math.nan
    if re.fullmatch(r"[+-]?inf(inity)?", text.lower()):
        return float(text)
    bare = _bare(text) if len(text) < 400 else ""
    if not decimal and _AMBIGUOUS.match(bare):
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


def is_ambiguous(text: str) -> bool:
    return bool(_AMBIGUOUS.match(_bare(text.strip(TRIMMED_CHARACTERS))))


def decimal_mark(columns: Iterable[Sequence[str]], separator: str, *, counts: bool = False) -> str:
    """The mark that a file's numbers show: "." or ",", or "" if either is believable.

    `counts` says that the numbers are known to be whole.
    """
    clear: Counter[str] = Counter()
    likely: Counter[str] = Counter()
    customary: Counter[str] = Counter()
    for column in columns:
        distinct = [text for text in dict.fromkeys(column) if not is_missing_number(text)]
        marked = [text for text in distinct if "." in text or "," in text][:200]
        numbers = [_bare(text) for text in marked if is_number(text)]
        if len(numbers) <= len(marked) / 2 or sum(map(is_number, distinct[:50])) <= len(distinct[:50]) / 2:
            continue
        if telling := [text for text in numbers if not _AMBIGUOUS.match(text)]:
            clear.update(mark for text in telling for mark in ".," if _STYLES[mark].fullmatch(text))
            continue
        # Every mark is followed by three digits, so only the values with no mark can tell.
        mark, other = (".", ",") if "." in numbers[0] else (",", ".")
        lengths = {len(text) for text in map(_unsigned, distinct) if text.isdigit()}
        ungrouped = any(length > 3 for length in lengths)
        # Decimals would not all have three digits beside small values with none.
        grouped = len(numbers) >= 5 and any(length <= 3 for length in lengths)
        if separator == ",":
            likely["."] += len(numbers)
        elif counts or (grouped and not ungrouped):
            likely[other] += len(numbers)
        elif ungrouped:
            likely["" if grouped else mark] += len(numbers)
        elif separator == ";":
            customary["" if mark == "." and lengths else mark] += 1
        else:
            customary["" if mark == "," else mark] += 1
    for votes in (clear, likely, customary):
        if votes:
            return votes.most_common(1)[0][0]
    return "" if separator == ";" else "."


def _unsigned(text: str) -> str:
    return _bare(text).lstrip("+-")
