"""Makes an earlier model current again."""

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.published import Publication
from dac_tasks.artifacts.record.log import State, add_entry, now, read_log, user
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.choosing import is_named
from dac_tasks.reading.names import listing
from dac_tasks.storage import Location


def roll_back(output: Location, day: str | None, reason: str | None) -> tuple[Publication, Publication]:
    """Returns the model that was current, and the one that is."""
    standing = published.current(output)
    if standing is None:
        raise DacError(f"{output} has no published model. Name the output folder of a run with --output.")
    chosen = previous(output, standing) if day is None else _of_day(output, day)
    if chosen is None:
        raise DacError(
            f"{output} has no model from before {standing.day.name} to go back to, so nothing has changed. "
            "`dac history` lists the published ones, and --to DAY chooses one."
        )
    if chosen.model == standing.model:
        return standing, standing
    load_model(chosen.model)  # a file that has been damaged since must not become current
    note = {"from": standing.day.name, "at": now(), "by": user(), "reason": reason}
    record = {name: value for name, value in chosen.record.items() if name != "entry"}
    return standing, Publication.of(add_entry(output, record | {"rollback": note}), output)


def previous(output: Location, standing: Publication) -> Publication | None:
    """The one that an edit replaced, or the day before's. Tables without a date have only their order."""
    if replaced := standing.record.get("edit", {}).get("replaced"):
        return Publication.of(replaced, output)
    if standing.day.ordinal is not None:
        return published.newest_before(output, standing.day)
    log = read_log(output)
    passed = State.of(log).withdrawn | {standing.record["model"]}
    entries = [one for _, one in sorted(log.items()) if one["model"] not in passed and one.get("rules") != 0]
    return Publication.of(entries[-1], output) if entries else None


def _of_day(output: Location, day: str) -> Publication:
    publications = published.of_days(output)
    for one in reversed(publications):
        if is_named(one.day, day):
            return one
    days = listing([one.day.name for one in reversed(publications)])
    raise DacError(f"{output} has no published model for {day}. Choose one of {days}.")
