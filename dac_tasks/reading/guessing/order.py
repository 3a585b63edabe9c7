"""Whether the column that orders the rows holds dates or numbers."""

from dac_tasks.errors import DacError
from dac_tasks.reading.guessing.calendars import MOSTLY, dates_in
from dac_tasks.reading.guessing.kinds import stored_kind
from dac_tasks.reading.guessing.survey import SurveyedColumn
from dac_tasks.reading.typed.arrays import as_text
from dac_tasks.reading.typed.dates import Calendar
from dac_tasks.reading.typed.order import order_values
from dac_tasks.settings import Settings


def order_calendar(column: SurveyedColumn, is_date: bool, settings: Settings) -> Calendar | None:
    """None for numbers. `is_date` if the user has said so."""
    calendar = Calendar(settings.timezone or "UTC", settings.date_order, settings.date_order is not None)
    is_numeric = not is_date and stored_kind(column) == "numeric"
    dates = dates_in(column, is_numeric, calendar, not is_numeric, settings.max_bad_share)
    if dates is None:
        return None
    calendar = calendar._replace(order=dates.order, last_year=dates.last_year or calendar.last_year)
    for values, decimal, _ in column.heads[:1]:
        faulty = order_values(values, calendar, decimal, column.marks)[1]
        if len(faulty) > (1 - MOSTLY) * len(values):
            raise DacError(
                f"--order-by is {column.name}, which holds {as_text(values)[faulty[0]].as_py()[:60]!r}. Name "
                "a column of dates or numbers. For dates that can be read two ways, add --date-order."
            )
    return calendar
