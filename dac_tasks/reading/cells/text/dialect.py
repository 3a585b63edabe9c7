"""How a text file writes its fields, judged from its first lines."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

from dac_tasks.errors import DacError
from dac_tasks.reading.limits import MAX_LINE_BYTES
from dac_tasks.storage import Location

SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", "\x01": "ctrl-a", " ": "space"}
_ESCAPED = {b'\\"': b'""', b"\\\\": b"\\"}
_ESCAPE = re.compile(rb'\\["\\]')
_EXCEL_HINT = re.compile(r'"?sep=([\t !#-~])"?[,;\t]*[\r\n]', re.IGNORECASE)
_TRIAL_RECORDS = 200


@dataclass(frozen=True)
class TextDialect:
    separator: str = ","
    quoted: bool = True
    backslash_escapes: bool = False  # Spark writes a quote inside quotes as \"
    spaces_before_quotes: bool = False


def with_standard_quotes(data: bytes, dialect: TextDialect) -> bytes:
    """The same lines, with every quoted field written as RFC 4180 has it."""
    pattern = _quoted_field(dialect.separator, dialect.backslash_escapes)
    if dialect.backslash_escapes:
        return pattern.sub(lambda found: _ESCAPE.sub(lambda pair: _ESCAPED[pair[0]], found[2]), data)
    return pattern.sub(rb"\2", data) if dialect.spaces_before_quotes else data


def _quoted_field(separator: str, backslash_escapes: bool) -> re.Pattern[bytes]:
    """Matches the spaces at the start of a field, and the quoted text after them."""
    inside = r'[^"\\]++|\\.|""' if backslash_escapes else r'[^"]++|""'
    spaces = "" if separator == " " else " *"
    pattern = rf'(?<![^{re.escape(separator)}\r\n])({spaces})("(?:{inside})*+(?:"|\Z))'
    return re.compile(pattern.encode(), re.DOTALL)


def split_records(
    text: str, dialect: TextDialect, most: int | None = None, strict: bool = False
) -> list[tuple[int, list[str]]]:
    """The fields of each record of a sample, after the number of the record's last line."""
    reader = csv.reader(
        io.StringIO(with_standard_quotes(text.encode(), dialect).decode(), newline=""),
        delimiter=dialect.separator,
        quoting=csv.QUOTE_MINIMAL if dialect.quoted else csv.QUOTE_NONE,
        strict=strict,
    )
    usual_limit = csv.field_size_limit(len(text) + MAX_LINE_BYTES)
    try:
        return [(reader.line_num, fields) for fields in islice(reader, most)]
    finally:
        csv.field_size_limit(usual_limit)


def detect_dialect(path: Location, text: str, given: str | None) -> TextDialect:
    hint = _EXCEL_HINT.match(text)
    separator = _named_separator(path, given) if given else hint[1] if hint else _likeliest_separator(text)
    if '"' not in text:
        return TextDialect(separator)
    quoted_fields = _quoted_field(separator, backslash_escapes=False).findall(text.encode())
    usual = TextDialect(separator, spaces_before_quotes=any(spaces for spaces, _ in quoted_fields))
    if _is_well_quoted(text, usual):
        return usual
    if '\\"' in text and _is_well_quoted(text, escaped := replace(usual, backslash_escapes=True)):
        return escaped
    # Tab-separated files often quote nothing, and then a quote is a character like any other.
    if separator == "\t" and not has_quoted_fields(text, usual):
        return TextDialect(separator, quoted=False)
    return usual


def has_quoted_fields(text: str, dialect: TextDialect) -> bool:
    """Whether some field opens and closes its quotes on one line, as stray quotes do not."""
    edge = rf"[^{re.escape(dialect.separator)}\r\n]"
    return '"' in text and bool(re.search(rf'(?<!{edge}) *"(?:[^"\r\n]|"")*+" *(?!{edge})', text))


def _is_well_quoted(text: str, dialect: TextDialect) -> bool:
    try:
        split_records(text, dialect, strict=True)
    except csv.Error as error:
        return "end of data" in str(error) and '\\"' not in text[-1000:]  # a sample may stop anywhere
    return True


def _named_separator(path: Location, given: str) -> str:
    words = {name: character for character, name in SEPARATOR_NAMES.items()} | {"\\t": "\t", "pipe": "|"}
    separator = words.get(given.lower(), given)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\x00':
        raise DacError(
            f"{path} cannot be split at {given!r}. --separator takes `tab`, or one ASCII character "
            "that is no quote or line end."
        )
    return separator


def _likeliest_separator(text: str) -> str:
    """The one that splits most lines most evenly. Commas and spaces also occur in values, so lose ties."""
    scores: dict[str, float] = {}
    usual_widths: dict[str, int] = {}
    for separator in SEPARATOR_NAMES:
        if separator not in text or (separator == " " and max(scores.values(), default=0) > 0.5):
            continue
        trials = [TextDialect(separator, spaces_before_quotes=True)]
        if '\\"' in text:
            trials.append(TextDialect(separator, backslash_escapes=True))
        scores[separator], usual_widths[separator] = max(_evenness(text, trial) for trial in trials)
    if scores.get(" ", 1) < 1:
        del scores[" "]
    if usual_widths.get(",", 0) > 4:  # more commas than two fields' decimals explain
        scores = {mark: score - 0.1 * (usual_widths[mark] == 2) for mark, score in scores.items()}
    best = max(scores.values(), default=0)
    return next((separator for separator, score in scores.items() if score >= max(best - 0.05, 0.3)), ",")


def _evenness(text: str, dialect: TextDialect) -> tuple[float, int]:
    """A score of at most 1, and the usual number of fields."""
    rows = [fields for _, fields in split_records(text, dialect, _TRIAL_RECORDS) if "".join(fields).strip()]
    split = [fields for fields in rows if len(fields) > 1]
    if not split:
        return 0.0, 1
    width, even = Counter(map(len, split)).most_common(1)[0]
    if dialect.separator == "\t" and width > 3:  # stripped trailing tabs make lines uneven
        even = len(split)
    cuts_quotes = any(field.count('"') == 1 for field in split[0])
    return (len(split) + even) / 2 / len(rows) - 0.1 * (len(rows[0]) == 1) - 0.2 * cuts_quotes, width
