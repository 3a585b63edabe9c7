"""
Dates in digits, as text, to their parts on the clock of UTC. Engines differ over PMML's own date types, so
the calendar is worked out by arithmetic, on years that start in March (Hinnant 2013).
"""

from xml.etree.ElementTree import Element

from dac_tasks.description import NAMED_PARTS, Description
from dac_tasks.export.date_patterns import CLOCK, DAY, EPOCH, OFFSET, rewritings
from dac_tasks.export.pmml.elements import apply, derived, element, field, given_text, replaced
from dac_tasks.reading.typed.dates import NO_DATES
from dac_tasks.reading.typed.values import MISSING_MARKS, NUMERIC_MISSING_MARKS

DAYS_TO_1970 = 719_468  # derived: from the first of March of the year 0
DAYS_IN_400_YEARS = 146_097
MINUTES_IN_A_DAY = 1_440
_GROUPS = "^([0-9]+)-([0-9]+)-([0-9]+)(?: ([0-9]+):([0-9]+):00(?:([+-])([0-9]{2}):?([0-9]*))?)?$"

Number = Element | float


def _plus(*terms: Number) -> Element:
    return apply("sum", *terms) if len(terms) > 2 else apply("+", *terms)


def _times(left: Number, right: Number) -> Element:
    return apply("*", left, right)


def _over(number: Number, divisor: float) -> Element:
    return apply("floor", apply("/", number, divisor))


def _modulo(number: Number, divisor: float) -> Element:
    """Not the function `modulo`, whose sign differs between engines."""
    return apply("-", number, _times(_over(number, divisor), divisor))


def _days_before(year: Element) -> Element:
    return _plus(_times(year, 365), _over(year, 4), _times(_over(year, 100), -1), _over(year, 400))


def _days_before_month(month: Element) -> Element:
    return _over(_plus(_times(month, 153), 2), 5)


class DateFields:
    """The derived fields of one column. Their names start with `prefix`."""

    def __init__(self, column: str, description: Description, prefix: str) -> None:
        self.fields: list[Element] = []
        self._prefix = prefix
        given = self._named("given", given_text(column), "string")
        self._is_missing = apply(
            "or",
            apply("isMissing", given),
            apply("not", apply("matches", given, "^[\\s\\S]+$")),
            apply("isIn", given, *filter(None, (*MISSING_MARKS, *(description.missing or ())))),
            apply("isIn", apply("lowercase", given), *NUMERIC_MISSING_MARKS, *NO_DATES),
        )
        text = replaced(given, "^([0-9]+)[.]0$", "$1")
        for pattern, replacement in rewritings(
            description.fields[column], description.date_orders.get(column)
        ):
            text = replaced(text, pattern, replacement)
        text = self._named("text", text, "string")
        zones = f"(?:{OFFSET})?" if description.timezone in (None, "UTC") else ""
        is_date = apply("matches", text, f"^{DAY}(?:{CLOCK}{zones})?$")
        is_epoch = apply("matches", text, f"^{EPOCH}$" if zones else "^(?!)$")
        is_sound = apply("if", self._is_missing, 1, apply("if", apply("or", is_date, is_epoch), 1, 0))
        self.is_sound = self._named("sound", is_sound)
        # Whatever is not a date becomes one, so that no engine fails on it.
        date = self._named(
            "date",
            apply("if", self._is_missing, "1970-01-01", apply("if", is_date, text, "1970-01-01")),
            "string",
        )
        epoch = apply("if", self._is_missing, "0", apply("if", is_epoch, text, "0"))
        seconds = self._named("seconds", replaced(epoch, "^([0-9]{8,10}?)(?:[0-9]{3})*$", "$1"))
        minutes = self._named("minutes", _plus(self._minutes_of(date), _over(seconds, 60)))
        self._parts = self._parts_of(minutes)

    def part(self, name: str) -> Element:
        """An expression that is missing where the date is."""
        value = self._parts[name]
        if name in NAMED_PARTS:
            bins = (
                element(
                    "DiscretizeBin",
                    element("Interval", closure="closedOpen", leftMargin=at, rightMargin=at + 1),
                    binValue=word,
                )
                for at, word in enumerate(NAMED_PARTS[name])
            )
            value = element("Discretize", *bins, field=value.get("field"), dataType="string")
        return apply("if", apply("not", self._is_missing), value)

    def _named(self, name: str, expression: Element, data_type: str = "double") -> Element:
        self.fields.append(derived(f"{self._prefix}_{name}", data_type, expression))
        return field(f"{self._prefix}_{name}")

    def _minutes_of(self, date: Element) -> Element:
        year, month, day, hour, minute, hours_ahead, minutes_ahead = (
            self._named(f"group_{group}", apply("replace", date, _GROUPS, f"0${group}"))
            for group in "1234578"
        )
        sign = self._named("sign", apply("replace", date, _GROUPS, "$61"))  # group 6, and then a 1
        months = self._named("months", _plus(_times(year, 12), month, -3))
        year = self._named("years", _over(months, 12))
        days = _plus(_days_before(year), _days_before_month(_modulo(months, 12)), day, -1 - DAYS_TO_1970)
        ahead = _times(sign, _plus(_times(hours_ahead, 60), minutes_ahead))
        return apply("-", _plus(_times(days, MINUTES_IN_A_DAY), _times(hour, 60), minute), ahead)

    def _parts_of(self, minutes: Element) -> dict[str, Element]:
        days = self._named("days", _plus(_over(minutes, MINUTES_IN_A_DAY), DAYS_TO_1970))
        # The mean length of a year gives this year or the next.
        guess = self._named("guess", _over(_times(_plus(days, 2), 400), DAYS_IN_400_YEARS))
        year = self._named(
            "year", apply("if", apply("greaterThan", _days_before(guess), days), _plus(guess, -1), guess)
        )
        in_year = self._named("in_year", apply("-", days, _days_before(year)))
        month = self._named("from_march", _over(_plus(_times(in_year, 5), 2), 153))
        return {
            "hour": _modulo(_over(minutes, 60), 24),
            "weekday": self._named("weekday", _modulo(_plus(days, 2), 7)),
            "day": _plus(apply("-", in_year, _days_before_month(month)), 1),
            "month": self._named("month", _modulo(_plus(month, 2), 12)),
            "year": _plus(year, _over(month, 10)),
        }
