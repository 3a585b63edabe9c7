"""Which model a run starts from. Its plan fixes that, so that every try of a stage gives the same result."""

from typing import NamedTuple

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model, parse_model, read_model
from dac_tasks.artifacts.runs import Origin, Run
from dac_tasks.artifacts.store import digest_of
from dac_tasks.errors import DacError
from dac_tasks.modelling.starting import Given
from dac_tasks.reading.finding.days import Day, parse_day
from dac_tasks.rules.scorecard.keeping.seen import Memory
from dac_tasks.settings import CURRENT, Settings
from dac_tasks.storage import Location


class Chosen(NamedTuple):
    origin: Origin
    given: Given
    text: str

    def keep(self, output: Location) -> None:
        if not (copy := self.origin.copy_in(output)).exists():
            copy.write_text(self.text)


def choose_start(settings: Settings, day: Day, earlier: Run | None) -> Chosen | None:
    """`earlier` is a plan that this run repeats, and whose choice then stands."""
    output = Location.of(settings.output)
    if not settings.from_model:
        return None
    if earlier and earlier.settings.from_model == settings.from_model:
        return earlier.origin and _again(earlier.origin, output)
    place = Location.of(settings.start_path or output)
    if settings.from_model != CURRENT and not place.is_folder():
        return _of_file(place, day, settings)
    if (standing := published.current(place)) is None and settings.from_model != CURRENT:
        published.model_path(place)  # which says that there is none
    if standing and day.is_before(standing.day):
        standing = published.newest_before(place, day)
    elif standing and day.name == standing.day.name and day.ordinal is not None:
        # A day that is run again starts where it did before, so that its rows are still new.
        run = None if standing.is_chosen else standing.run(place)
        if run and run.origin:
            return _again(run.origin, place)
    return _read(standing.model, str(standing.model), standing.day) if standing else None


def given_of(run: Run) -> Given | None:
    if run.origin is None:
        return None
    if not (copy := run.origin.copy_in(run.output)).exists():
        raise DacError(f"{copy}, the model that this run starts from, has been removed. Start a new run.")
    return Given(load_model(copy, needs_points=False), run.origin.source)


def _again(origin: Origin, output: Location) -> Chosen:
    return _read(origin.copy_in(output), origin.source, origin.day)


def _of_file(path: Location, day: Day, settings: Settings) -> Chosen:
    chosen = _read(path, str(path), None)
    if not (memory := Memory.of(chosen.given.model)) or not memory.day:
        return chosen
    if day.is_before(last := parse_day(memory.day, settings.first_day)):
        raise DacError(
            f"{path} has learnt from {last.name}, so the run of {day.name} cannot start from it. "
            f"Name an earlier model, or set from_model to {CURRENT}, which finds one."
        )
    return chosen._replace(origin=chosen.origin._replace(day=last))


def _read(path: Location, source: str, day: Day | None) -> Chosen:
    text = read_model(path)
    given = Given(parse_model(text, source, needs_points=False), source)
    return Chosen(Origin(digest_of(text), source, day), given, text)
