"""How a text file writes its fields, judged from its first lines."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from dac_tasks.errors import DacError
from dac_tasks.reading.limits import MAX_LINE_BYTES

SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", "\x01": "ctrl-a", " ": "space"}
EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*[\r\n]', re.IGNORECASE)
_TRIAL_RECORDS = 200


@dataclass(frozen=True)
class Dialect:
    separator: str = ","
    quoted: bool = True
    backslash_escapes: bool = False  # Spark writes a quote inside quotes as \"
    spaces_before_quotes: bool = False


def split_records(
    text: str, dialect: Dialect, most: int | None = None, strict: bool = False
) -> list[tuple[int, list[str]]]:
    """The fields of each record of a sample, after the number of the record's last line."""
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=dialect.separator,
        escapechar="\\" if dialect.backslash_escapes else None,
        skipinitialspace=dialect.spaces_before_quotes,
        strict=strict,
    )
    usual_limit = csv.field_size_limit(len(text) + MAX_LINE_BYTES)
    try:
        return [(reader.line_num, fields) for fields in islice(reader, most)]
    finally:
        csv.field_size_limit(usual_limit)


def detect_dialect(path: Path, text: str, given: str | None) -> Dialect:
    hint = EXCEL_HINT.match(text)
    separator = _named_separator(path, given) if given else hint[1] if hint else _likeliest_separator(text)
    if '"' not in text:
        return Dialect(separator)
    spaced = separator != " " and bool(
        re.search(rf'{re.escape(separator)} +"', _outside_quotes(text, separator))
    )
    escaped = (
        '\\"' in text
        and not _is_well_quoted(text, Dialect(separator, spaces_before_quotes=spaced))
        and _is_well_quoted(text, Dialect(separator, backslash_escapes=True, spaces_before_quotes=spaced))
    )
    return Dialect(separator, backslash_escapes=escaped, spaces_before_quotes=spaced)


def quoted_field_pattern(separator: str) -> str:
    """Matches the spaces at the start of a field, and the quoted text after them."""
    return rf'(?<![^{re.escape(separator)}\r\n])( *)("(?:[^"]++|"")*+(?:"|\Z))'


def _outside_quotes(text: str, separator: str) -> str:
    return re.sub(quoted_field_pattern(separator), r'\1"', text)


def _is_well_quoted(text: str, dialect: Dialect) -> bool:
    try:
        split_records(text, dialect, strict=True)
    except csv.Error as error:
        return "end of data" in str(error) and dialect.backslash_escapes  # a sample may stop anywhere
    return True


def _named_separator(path: Path, given: str) -> str:
    words = {name: character for character, name in SEPARATOR_NAMES.items()} | {"\\t": "\t", "pipe": "|"}
    separator = words.get(given.lower(), given)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\x00':
        raise DacError(
            f"{path} cannot be split at {given!r}. --separator takes `tab`, or one ASCII character "
            "that is no quote or line end."
        )
    return separator


def _likeliest_separator(text: str) -> str:
    """The one that splits most lines, and most evenly. Commas and spaces also occur in values, so lose ties."""
    scores: dict[str, float] = {}
    for separator in SEPARATOR_NAMES:
        if separator not in text or (separator == " " and max(scores.values(), default=0) > 0.5):
            continue
        trial = Dialect(separator, spaces_before_quotes=separator != " ")
        rows = [fields for _, fields in split_records(text, trial, _TRIAL_RECORDS) if "".join(fields).strip()]
        widths = Counter(len(fields) for fields in rows if len(fields) > 1)
        if not widths:
            continue
        width, even = widths.most_common(1)[0]
        # Stripped trailing tabs make lines uneven, but no value holds that many tabs.
        score = (
            (widths.total() + (widths.total() if separator == "\t" and width > 3 else even)) / 2 / len(rows)
        )
        first = next(fields for fields in rows if len(fields) > 1)
        score -= 0.1 * (len(rows[0]) == 1) + 0.2 * any(field.count('"') == 1 for field in first)
        if separator != " " or even == len(rows) > 1:
            scores[separator] = score
    best = max(scores.values(), default=0)
    return next((separator for separator, score in scores.items() if score >= max(best - 0.05, 0.3)), ",")
