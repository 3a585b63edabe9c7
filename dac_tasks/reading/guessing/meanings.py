"""Gives each surveyed column its kind. Files and frames are judged alike, by their values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import DATE_PARTS, ORDERING, UNIT_SECONDS, Description, Guess, Kind
from dac_tasks.reading.guessing.calendars import TRIAL_VALUES, DateGuess, dates_in, may_be_serials
from dac_tasks.reading.guessing.codes import holds_codes
from dac_tasks.reading.guessing.hints import suggests_quantity
from dac_tasks.reading.guessing.keys import are_whole, is_free_text, is_key
from dac_tasks.reading.guessing.kinds import stored_kind
from dac_tasks.reading.guessing.order import order_calendar
from dac_tasks.reading.guessing.survey import Survey, SurveyedColumn, is_text_block
from dac_tasks.reading.typed.dates import LAST_SHORT_YEAR, Calendar
from dac_tasks.reading.typed.durations import seconds_in
from dac_tasks.settings import Settings

EXACT_IN_A_FLOAT = 2**53  # derived: larger whole numbers merge
FEW_DURATIONS = 20  # a cap
AGREEING, ROOMY = 1.1, 0.6  # see `_originals`; tuned on synthetic tables


def with_meanings(
    description: Description, survey: Survey, settled: Mapping[str, Kind], settings: Settings
) -> Description:
    """`settled` has the label, and the kinds that the user gave or that need no survey."""
    kinds = {name: settled.get(name) or stored_kind(survey.columns[name]) for name in description.fields}
    undecided = [name for name in kinds if name not in settled]
    dates = _dates(survey, kinds, undecided, settings)
    quantities = (name for name in kinds if settled.get(name, "numeric") == "numeric" and name not in dates)
    units = {name: unit for name in quantities if (unit := _unit(survey.columns[name], name in settled))}
    kinds |= dict.fromkeys(units, "numeric")
    kinds |= {name: found.kind for name, found in dates.items()}
    guesses: dict[str, Guess] = {name: found.guess for name, found in dates.items() if found.guess}
    undecided = [name for name in undecided if name not in dates | units and survey.rows_read]

    codes = [name for name in undecided if kinds[name] == "numeric" and _has_long_ids(survey.columns[name])]
    kinds |= dict.fromkeys(codes, "categorical")
    if undecided:
        kinds |= _keys_and_texts(survey, kinds, undecided)
        codes += _codes(survey, kinds, [name for name in undecided if kinds[name] == "numeric"])
    for name in codes:
        if kinds[name] != "key":
            kinds[name], guesses[name] = "categorical", "codes"
    serials = (
        name for name in undecided if kinds[name] == "numeric" and may_be_serials(survey.columns[name])
    )
    guesses |= dict.fromkeys(serials, "serial dates")
    for name in [name for name, kind in kinds.items() if kind in ORDERING]:
        if calendar := order_calendar(survey.columns[name], kinds[name] == "ordering date", settings):
            kinds[name] = "ordering date"
            last_year = None if calendar.last_year == LAST_SHORT_YEAR else calendar.last_year
            dates[name] = DateGuess(kinds[name], calendar.order, last_year=last_year)
    has_dates = not {*DATE_PARTS, "ordering date"}.isdisjoint(kinds.values())
    return replace(
        description,
        fields=kinds,
        timezone=(settings.timezone or "UTC") if has_dates else None,
        date_orders={name: found.order for name, found in dates.items() if found.order},
        guesses=guesses,
        units=units,
        last_years={name: found.last_year for name, found in dates.items() if found.last_year},
    )


def _unit(column: SurveyedColumn, declared: bool) -> str | None:
    """Of a column of durations. A few texts like `30 days` read as well as categories."""
    trial = column.heads[0].values[:TRIAL_VALUES] if column.heads else pa.nulls(1)
    if not len(seconds := seconds_in(trial).drop_null()):
        return None
    if not declared and is_text_block(column.heads[0]):
        texts = column.texts.dictionary.filter(pc.not_equal(column.texts.dictionary, "NaT"))
        if len(texts) <= FEW_DURATIONS or seconds_in(texts).null_count:
            return None
    return "days" if np.abs(seconds.to_numpy()).mean() >= UNIT_SECONDS["days"] else "seconds"


def _dates(
    survey: Survey, kinds: Mapping[str, Kind], undecided: list[str], settings: Settings
) -> dict[str, DateGuess]:
    calendar = Calendar(settings.timezone or "UTC", settings.date_order, settings.date_order is not None)
    declared = [name for name, kind in kinds.items() if kind == "date"]

    def judged(names: list[str], known: Calendar) -> dict[str, DateGuess]:
        found = {}
        for name in names:
            column, numeric = survey.columns[name], kinds[name] == "numeric"
            if dates := dates_in(column, numeric, known, name in declared, settings.max_bad_share):
                found[name] = dates
        return found

    found = judged([*undecided, *declared], calendar)
    if len(shown := {dates.order for dates in found.values() if dates.order}) == 1:  # a table keeps to one
        two_way = [name for name, dates in found.items() if dates.guess == "two-way dates"]
        found |= judged(two_way, calendar._replace(order=shown.pop()))
    return found


def _has_long_ids(column: SurveyedColumn) -> bool:
    if not (np.abs(column.numbers) >= EXACT_IN_A_FLOAT).any() or suggests_quantity(column.name):
        return False
    is_exact = not any(pa.types.is_floating(block.values.type) for block in column.heads)
    return is_exact and pc.all(pc.match_substring_regex(column.texts.dictionary, r"^-?[0-9]+$")).as_py()


def _codes_of(survey: Survey, kinds: Mapping[str, Kind], *wanted: Kind) -> dict[str, np.ndarray]:
    return {
        name: survey.columns[name].codes(kind == "numeric") for name, kind in kinds.items() if kind in wanted
    }


def _originals(survey: Survey, kinds: Mapping[str, Kind]) -> np.ndarray | None:
    """
    One of each set of equal rows, if those are copies: they agree on the label, and the columns have room for
    many more rows than there are. Copies would hide that a key is unique, and make numbers look like codes.
    """
    features = list(_codes_of(survey, kinds, "numeric", "categorical", *DATE_PARTS).values())
    (labels,) = _codes_of(survey, kinds, "label").values()
    rows = _firsts(*features, labels)
    chance = np.prod([((np.bincount(codes[rows] + 1) / len(rows)) ** 2).sum() for codes in features])
    agree = not features or len(rows) <= AGREEING * len(_firsts(*features))
    return rows if agree and len(rows) * chance < ROOMY else None


def _firsts(*columns: np.ndarray) -> np.ndarray:
    hashes = np.zeros(len(columns[0]), np.uint64)
    for codes in columns:
        hashes = (hashes ^ hashes >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) + codes.astype(np.uint64)
    return np.sort(np.unique(hashes, return_index=True)[1])


def _keys_and_texts(survey: Survey, kinds: Mapping[str, Kind], undecided: list[str]) -> dict[str, Kind]:
    """None if nothing else would be left to learn from."""
    originals = _originals(survey, kinds)
    found: dict[str, Kind] = {}
    for name in undecided:
        column, numeric = survey.columns[name], kinds[name] == "numeric"
        codes = column.codes(numeric) if originals is None else column.codes(numeric)[originals]
        if not numeric and is_free_text(codes, column.texts.dictionary):
            found[name] = "text"
        elif is_key(column, codes, numeric, survey.rows_read):
            found[name] = "key"
    features = sum(kind in ("numeric", "categorical", *DATE_PARTS) for kind in kinds.values())
    return found if len(found) < features else {}


def _codes(survey: Survey, kinds: Mapping[str, Kind], numeric: list[str]) -> list[str]:
    whole = [name for name in numeric if are_whole(survey.columns[name].numbers)]
    if not whole:
        return []
    (labels,) = _codes_of(survey, kinds, "label").values()
    groups = list(_codes_of(survey, kinds, "group").values())
    rows, weights = _originals(survey, kinds), np.ones(len(labels))
    if rows is None:
        rows = np.arange(len(labels))
        given = next((survey.columns[name].numbers for name in kinds if kinds[name] == "weight"), weights)
        # Weights may be of any scale. They are observations only where they count rows, from one up.
        weights = given if are_whole(given) and (given == 1).any() else np.sign(given)

    def is_code(column: SurveyedColumn) -> bool:
        own = np.intersect1d(rows, _firsts(*groups, column.codes(True), labels)) if groups else rows
        own = own[np.isfinite(column.numbers[own] + weights[own]) & (labels[own] >= 0) & (weights[own] > 0)]
        return len(own) > 0 and holds_codes(column.name, column.numbers[own], labels[own], weights[own])

    return [name for name in whole if is_code(survey.columns[name])]
