"""What makes two values the same category. The SQL export mirrors these steps, in this order."""

import re

# 1. These characters are trimmed from both ends.
TRIMMED_CHARACTERS = " \t\r\n\u00a0"

# 2. What is then exactly one of these is missing. "None" and "-" are too often real categories.
MISSING_MARKS = ("", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N")

# 3. What matches this loses its last two characters.
POINT_ZERO_PATTERN = r"^-?[0-9]+\.0$"

# 4. pandas and spreadsheets spell a Boolean column differently from Arrow and SQL.
BOOLEAN_SPELLINGS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}

# In a numeric column these are missing too, in any letter case.
NUMERIC_MISSING_MARKS = ("-", "--", ".", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "none", "null")

_POINT_ZERO = re.compile(POINT_ZERO_PATTERN)


def category(text: str) -> str | None:
    """The category that one piece of text stands for; None if it is missing."""
    text = text.strip(TRIMMED_CHARACTERS)
    if text in MISSING_MARKS:
        return None
    return text[:-2] if _POINT_ZERO.match(text) else BOOLEAN_SPELLINGS.get(text, text)
