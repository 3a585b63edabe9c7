"""Regular expressions for dates in digits, in the syntax that every engine shares. `$1` names a group."""

# PostgreSQL stops the whole query at a day that does not exist, so the pattern admits none.
_LEAP_YEAR = "(?:[129][0-9](?:0[48]|[2468][048]|[13579][26])|(?:[19][26]|2[048])00)"
DAY = (
    "(?:[129][0-9]{3}-(?:(?:0?[1-9]|1[0-2])-(?:0?[1-9]|1[0-9]|2[0-8])"
    f"|(?:0?[13-9]|1[0-2])-(?:29|30)|(?:0?[13578]|1[02])-31)|{_LEAP_YEAR}-0?2-29)"
)
CLOCK = " (?:[01]?[0-9]|2[0-3]):[0-5][0-9]:00"
OFFSET = "[+-](?:0[0-9]|1[0-4])(?::?[0-5][0-9])?"
EPOCH = "[1-9][0-9]{8,18}"  # seconds since 1970 have 9 or 10 digits, and finer units from 11, 14 and 17

_DAY_AND_MONTH = "^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})"
_TOWARDS_ISO = (
    ("^((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})$", "$1-$2-$3"),
    ("^((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})T?([0-9]{2})([0-9]{2})[0-9]{2}(Z?)$", "$1-$2-$3 $4:$5$6"),
    ("^([0-9]{4})[/.]([0-9]{1,2})[/.]", "$1-$2-"),
    ("[T ]([0-9]{1,2}:[0-9]{2})(?::[0-5][0-9](?:[.,][0-9]+)?)? ?", " $1:00"),
    ("(?:Z|UTC|GMT)$", "+00"),
)


def rewritings(kind: str, order: str | None) -> list[tuple[str, str]]:
    """The patterns and replacements that, in turn, make a DAY of a date, with any CLOCK and OFFSET."""
    dated = [("^([0-9]{1,2}:)", "1970-01-01 $1")] if kind == "time" else []
    ordered = [(_DAY_AND_MONTH, "$3-$2-$1" if order == "dmy" else "$3-$1-$2")] if order else []
    return [*dated, *ordered, *_TOWARDS_ISO]
