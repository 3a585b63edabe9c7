"""What makes two values the same category. The SQL export mirrors these steps, in this order."""

import re

# 1. These characters are trimmed from both ends.
TRIMMED_CHARACTERS = " \t\r\n\u00a0"

# 2. What is then exactly one of these is missing, unless the `missing` setting lists others.
#    "None" and "-" are too often real categories.
MISSING_MARKS = ("", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N")

# 3. What matches this loses its last two characters.
POINT_ZERO_PATTERN = r"^-?[0-9]+\.0$"

# 4. pandas and spreadsheets spell a Boolean column differently from Arrow and SQL.
BOOLEAN_SPELLINGS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}

# In a numeric column these are missing too, in any letter case.
NUMERIC_MISSING_MARKS = ("-", "--", ".", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "none", "null")

_POINT_ZERO = re.compile(POINT_ZERO_PATTERN)
_SCIENTIFIC = re.compile(r"[+-]?[0-9](\.[0-9]+)?[eE][+-][0-9]{1,2}")


def _plain(text: str) -> str:
    text = text.strip(TRIMMED_CHARACTERS)
    return text[:-2] if _POINT_ZERO.match(text) else text


def category(text: str, marks: tuple[str, ...] | None = None) -> str | None:
    """The category that a text stands for; None if it is missing."""
    text = _plain(text)
    return None if text in (marks or MISSING_MARKS) else BOOLEAN_SPELLINGS.get(text, text)


def class_name(text: str) -> str:
    """Spreadsheets and NumPy write a whole label as 1E+00. A feature may hold such text as a code."""
    return str(int(float(text))) if _SCIENTIFIC.fullmatch(text) and float(text).is_integer() else text


def missing_marks(given: str | None) -> tuple[str, ...] | None:
    """From the `missing` setting. An empty field is always among them."""
    if given is None:
        return None
    return tuple(dict.fromkeys(["", *map(_plain, given.split(","))]))
