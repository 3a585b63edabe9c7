"""Turns a model file's JSON into a model, and refuses whatever an edit could have got wrong."""

import math
from collections.abc import Collection
from typing import Any, get_args

from dac_tasks.artifacts.json_checks import (
    FINITE,
    NOT_NEGATIVE,
    SHARE,
    check_keys,
    checked_list,
    checked_mapping,
    checked_number,
    checked_texts,
    one_of,
    shown,
)
from dac_tasks.artifacts.json_places import Mistake
from dac_tasks.artifacts.profile_checks import checked_counts, checked_profile
from dac_tasks.description import DATE_PARTS, FORMAT_VERSION, Description, Guess, Kind
from dac_tasks.reading.names import listing
from dac_tasks.reading.typed.values import category
from dac_tasks.rules.model import OPERATORS, Condition, Model, Rule
from dac_tasks.settings import DIRECTIONS, SPECS, is_timezone

FORMAT = "dac-model"

_HEAD_KEYS = ("format", "version", "preset", "positive", "base", "description", "rules")
_READING_KEYS = ("missing", "timezone", "date_orders", "optional", "guesses")
_POINTS = (-1e9, 1e9)  # far beyond certainty, and no sum of them overflows
_RANGES = {"points": _POINTS, "support": SHARE, "confidence": SHARE, "chi2": NOT_NEGATIVE}
_RULE_KEYS = {  # required, then optional
    "scorecard": (("when", "label", "points"), ("support", "confidence", "chi2")),
    "paper": (("when", "label", "support", "confidence"), ("chi2",)),
}


def checked_model(stored: dict[str, Any]) -> Model:
    _check_format(stored)
    check_keys(
        stored, "the model", _HEAD_KEYS, ("vote", "measure", "training", "profile", "counts", "monotone")
    )
    preset, vote, measure = (
        one_of(stored.get(name, SPECS[name].default), name, SPECS[name].choices, name)
        for name in ("preset", "vote", "measure")
    )
    description = _description(stored["description"], stored["version"])
    base = _base(stored["base"], preset, description)
    positive = one_of(_category(stored["positive"], description, "positive"), "class", base, "positive")
    training = checked_mapping(stored.get("training", {}), '"training"', "training")
    rules = []
    for position, rule in enumerate(checked_list(stored["rules"], '"rules"', "rules")):
        try:
            rules.append(_rule(rule, preset, description, base))
        except Mistake as mistake:
            raise Mistake(str(mistake), "rules", position, *mistake.keys) from None
    model = Model(
        preset,
        description,
        tuple(base),
        positive,
        tuple(base.values()),
        tuple(rules),
        vote,
        measure,
        training,
        checked_profile(stored.get("profile", {})),
        checked_counts(stored.get("counts", {}), description, list(base)),
        _monotone(stored.get("monotone", {}), preset, description, len(base)),
    )
    if model.monotone:
        _check_directions(model)
    return model


def _check_format(stored: dict[str, Any]) -> None:
    if stored.get("format") != FORMAT:
        raise Mistake(
            f'this is not a DAC model, which says "format": "{FORMAT}". '
            "Name a file that `dac fit` wrote, or the output folder of `dac run`."
        )
    version = stored.get("version")
    if type(version) is not int or version < 1:
        raise Mistake(f'"version" is {shown(version)}, but it must be {FORMAT_VERSION}.', "version")
    if version > FORMAT_VERSION:
        raise Mistake(
            f"the model has format version {version}, which is newer than the version {FORMAT_VERSION} "
            "that this DAC reads. Upgrade dac-tasks.",
            "version",
        )


def _description(stored: Any, version: int) -> Description:
    check_keys(stored, '"description"', ("dataset", "fields"), _READING_KEYS, "description")
    one_of(stored["dataset"], "dataset", ("criteo", "table"), "description", "dataset")
    keys = ("description", "fields")
    kinds = checked_mapping(stored["fields"], '"fields"', *keys)
    for name, kind in kinds.items():
        one_of(kind, "kind of column", get_args(Kind), *keys, name)
    if list(kinds.values()).count("label") != 1:
        raise Mistake('exactly one of "fields" must be the "label".', *keys)
    for key in ("missing", "optional"):
        checked_texts(stored.get(key, []), f'"{key}"', "description", key)
    for key, choices in (("date_orders", SPECS["date_order"].choices), ("guesses", get_args(Guess))):
        for name, value in checked_mapping(stored.get(key, {}), f'"{key}"', "description", key).items():
            one_of(value, f'value in "{key}"', choices, "description", key, name)
    if not isinstance(zone := stored.get("timezone", "UTC"), str) or not is_timezone(zone):
        raise Mistake(
            f'"timezone" is {shown(zone)}, but it must be a name like "UTC" or "Europe/Rome".',
            *("description", "timezone"),
        )
    if "missing" in stored and "" not in stored["missing"]:
        stored = stored | {"missing": ["", *stored["missing"]]}
    return Description.from_json(stored, version)


def _monotone(stored: Any, preset: str, description: Description, classes: int) -> dict[str, str]:
    for name, direction in checked_mapping(stored, '"monotone"', "monotone").items():
        one_of(name, "numeric column", description.named("numeric"), "monotone", name)
        one_of(direction, "direction", DIRECTIONS, "monotone", name)
    if stored and (preset != "scorecard" or classes > 2):
        raise Mistake('only a scorecard of two classes can be "monotone". Remove that key.', "monotone")
    return stored


def _check_directions(model: Model) -> None:
    from dac_tasks.rules.review.monotonicity import first_breach  # NumPy, which most commands load later

    if breach := first_breach(model):
        remedy = 'Mend this rule, or take the column out of "monotone".'
        raise Mistake(f"{breach.text}. {remedy}", "rules", breach.rule)


def _base(stored: Any, preset: str, description: Description) -> dict[str, float]:
    limits = _POINTS if preset == "scorecard" else SHARE
    base = {
        _category(label, description, "base", label): checked_number(
            value, f"the base of {shown(label)}", limits, "base", label
        )
        for label, value in checked_mapping(stored, '"base"', "base").items()
    }
    if len(base) < max(len(stored), 2):
        raise Mistake('"base" must give a number for each of at least two different classes.', "base")
    if preset == "paper" and not any(base.values()):
        raise Mistake('"base" holds the scores of a row that no rule matches: one must be above 0.', "base")
    return base


def _rule(stored: Any, preset: str, description: Description, classes: Collection[str]) -> Rule:
    check_keys(stored, f"a {preset} rule", *_RULE_KEYS[preset])
    if not isinstance(stored["when"], list) or not stored["when"]:
        raise Mistake(
            '"when" must list at least one condition, like [["column", "=", "value"]]. '
            'To move the score of every row, change "base".',
            "when",
        )
    when = tuple(
        _condition(condition, description, "when", at) for at, condition in enumerate(stored["when"])
    )
    if len(when) > 1:
        _check_possible(when)
    figures = {
        name: checked_number(stored[name], f'"{name}"', limits, name)
        for name, limits in _RANGES.items()
        if name in stored
    }
    return Rule(
        when, one_of(_category(stored["label"], description, "label"), "label", classes, "label"), **figures
    )


def _condition(stored: Any, description: Description, *keys: str | int) -> Condition:
    if not isinstance(stored, list) or len(stored) not in (2, 3):
        raise Mistake(
            f'{shown(stored)} is not a condition. Write "when": [["column", "=", "value"], '
            '["column", "missing"]], with brackets around each condition and around them all.',
            *keys,
        )
    column = one_of(stored[0], "column", description.kinds, *keys)
    operator = one_of(stored[1], "operator", OPERATORS, *keys)
    kind = description.kinds[column]
    if kind in DATE_PARTS:
        parts = [shown(name) for name, part in description.date_parts.items() if part.column == column]
        raise Mistake(
            f"the column {shown(column)} is a {kind}. Test one of its parts: {listing(parts)}.", *keys
        )
    if kind not in ("categorical", "numeric"):
        role = "the label" if kind == "label" else f'marked "{kind}" under "fields"'
        raise Mistake(f"the column {shown(column)} is {role}, so no rule can test it. Name another.", *keys)
    if (operator == "missing") != (len(stored) == 2):
        remedy = "takes no value. Remove it" if operator == "missing" else "needs a value. Add one"
        raise Mistake(f'the operator "{operator}" {remedy}.', *keys)
    if operator == "missing":
        return Condition(column, operator)
    if (operator == "=") != (kind == "categorical"):
        fitting = '"="' if kind == "categorical" else '"<=", ">"'
        raise Mistake(
            f'the column {shown(column)} is {kind}, so "{operator}" does not fit it. '
            f'Use {fitting} or "missing".',
            *keys,
        )
    if operator == "=":
        return Condition(column, operator, _category(stored[2], description, *keys))
    return Condition(column, operator, checked_number(stored[2], "the threshold", FINITE, *keys))


def _check_possible(when: tuple[Condition, ...]) -> None:
    """Catches the belief that conditions on one column are alternatives."""
    first: dict[str, Condition] = {}
    for condition in when:
        other = first.setdefault(condition.column, condition)
        if other != condition and {other.operator, condition.operator} & {"=", "missing"}:
            raise Mistake(f"no row meets both {other} and {condition}. Write a rule for each.", "when")


def _category(value: Any, description: Description, *keys: str | int) -> str:
    """The category that the reader would make of this value."""
    if isinstance(value, float) and math.isfinite(value):
        value = int(value) if value.is_integer() and abs(value) < 2**63 else str(value)
    if not isinstance(value, str | int):
        raise Mistake(f"{shown(value)} is not a category. Write one value, in double quotes.", *keys)
    text = category(str(value), description.missing)
    if text is None:
        raise Mistake(
            f'{shown(value)} is read as a missing value. Test for one with ["column", "missing"].',
            *keys,
        )
    if not text.isascii() and any("\ud800" <= character <= "\udfff" for character in text):
        raise Mistake(f"{text!a} holds half of a Unicode escape. Write the character itself.", *keys)
    return text
