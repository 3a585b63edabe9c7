"""Turns a model file's JSON into a model, and refuses whatever an edit could have got wrong."""

import difflib
import json
import math
import sys
from collections.abc import Collection
from typing import Any, get_args

from dac_tasks.artifacts.json_places import Mistake, Repeating
from dac_tasks.description import Description, Kind
from dac_tasks.reading.names import listing
from dac_tasks.reading.typed.values import category
from dac_tasks.rules.model import OPERATORS, Condition, Model, Rule
from dac_tasks.settings import SPECS

FORMAT = "dac-model"
FORMAT_VERSION = 1

_HEAD_KEYS = ("format", "version", "preset", "positive", "base", "description", "rules")
_LARGEST = sys.float_info.max
_POINTS = (-1e9, 1e9)  # far beyond certainty, and no sum of them overflows
_SHARE = (0, 1 + 1e-9)  # a quotient of weighted counts may round to just above one
_RANGES = {"points": _POINTS, "support": _SHARE, "confidence": _SHARE, "chi2": (0, _LARGEST)}
_RULE_KEYS = {  # required, then optional
    "scorecard": (("when", "label", "points"), ("support", "confidence", "chi2")),
    "paper": (("when", "label", "support", "confidence"), ("chi2",)),
}


def checked_model(stored: dict[str, Any]) -> Model:
    _check_format(stored)
    _check_keys(stored, "the model", _HEAD_KEYS, ("vote", "measure", "training"))
    preset, vote, measure = (
        _one_of(stored.get(name, SPECS[name].default), name, SPECS[name].choices, name)
        for name in ("preset", "vote", "measure")
    )
    description = _description(stored["description"])
    base = _base(stored["base"], preset)
    positive = _one_of(_category(stored["positive"], "positive"), "class", base, "positive")
    training = _mapping(stored.get("training", {}), '"training"', "training")
    if not isinstance(stored["rules"], list):
        raise Mistake('"rules" must be a list in square brackets.', "rules")
    rules = []
    for position, rule in enumerate(stored["rules"]):
        try:
            rules.append(_rule(rule, preset, description.fields, base))
        except Mistake as mistake:
            raise Mistake(str(mistake), "rules", position, *mistake.keys) from None
    return Model(
        preset,
        description,
        tuple(base),
        positive,
        tuple(base.values()),
        tuple(rules),
        vote,
        measure,
        training,
    )


def _check_format(stored: dict[str, Any]) -> None:
    if stored.get("format") != FORMAT:
        raise Mistake(
            f'this is not a DAC model, which says "format": "{FORMAT}". '
            "Name a file that `dac fit` wrote, or the output folder of `dac run`."
        )
    version = stored.get("version")
    if type(version) is not int or version < 1:
        raise Mistake(f'"version" is {_shown(version)}, but it must be {FORMAT_VERSION}.', "version")
    if version > FORMAT_VERSION:
        raise Mistake(
            f"the model has format version {version}, which is newer than the version {FORMAT_VERSION} "
            "that this DAC reads. Upgrade dac-tasks.",
            "version",
        )


def _description(stored: Any) -> Description:
    _check_keys(stored, '"description"', ("dataset", "fields"), (), "description")
    _one_of(stored["dataset"], "dataset", ("criteo", "table"), "description", "dataset")
    keys = ("description", "fields")
    kinds = _mapping(stored["fields"], '"fields"', *keys)
    for name, kind in kinds.items():
        _one_of(kind, "kind of column", get_args(Kind), *keys, name)
    if list(kinds.values()).count("label") != 1:
        raise Mistake('exactly one of "fields" must be the "label".', *keys)
    return Description.from_json(stored)


def _base(stored: Any, preset: str) -> dict[str, float]:
    limits = _POINTS if preset == "scorecard" else _SHARE
    base = {
        _category(label, "base", label): _number(value, f"the base of {_shown(label)}", limits, "base", label)
        for label, value in _mapping(stored, '"base"', "base").items()
    }
    if len(base) < max(len(stored), 2):
        raise Mistake('"base" must give a number for each of at least two different classes.', "base")
    if preset == "paper" and not any(base.values()):
        raise Mistake('"base" holds the scores of a row that no rule matches: one must be above 0.', "base")
    return base


def _rule(stored: Any, preset: str, kinds: dict[str, Kind], classes: Collection[str]) -> Rule:
    _check_keys(stored, f"a {preset} rule", *_RULE_KEYS[preset])
    if not isinstance(stored["when"], list) or not stored["when"]:
        raise Mistake(
            '"when" must list at least one condition, like [["column", "=", "value"]]. '
            'To move the score of every row, change "base".',
            "when",
        )
    when = tuple(_condition(condition, kinds, "when", at) for at, condition in enumerate(stored["when"]))
    if len(when) > 1:
        _check_possible(when)
    figures = {
        name: _number(stored[name], f'"{name}"', limits, name)
        for name, limits in _RANGES.items()
        if name in stored
    }
    return Rule(when, _one_of(_category(stored["label"], "label"), "label", classes, "label"), **figures)


def _condition(stored: Any, kinds: dict[str, Kind], *keys: str | int) -> Condition:
    if not isinstance(stored, list) or len(stored) not in (2, 3):
        raise Mistake(
            f'{_shown(stored)} is not a condition. Write "when": [["column", "=", "value"], '
            '["column", "missing"]], with brackets around each condition and around them all.',
            *keys,
        )
    column = _one_of(stored[0], "column", kinds, *keys)
    operator = _one_of(stored[1], "operator", OPERATORS, *keys)
    kind = kinds[column]
    if kind in ("label", "ignored"):
        role = "the label" if kind == "label" else 'marked "ignored" under "fields"'
        raise Mistake(f"the column {_shown(column)} is {role}, so no rule can test it. Name another.", *keys)
    if (operator == "missing") != (len(stored) == 2):
        remedy = "takes no value. Remove it" if operator == "missing" else "needs a value. Add one"
        raise Mistake(f'the operator "{operator}" {remedy}.', *keys)
    if operator == "missing":
        return Condition(column, operator)
    if (operator == "=") != (kind == "categorical"):
        fitting = '"="' if kind == "categorical" else '"<=", ">"'
        raise Mistake(
            f'the column {_shown(column)} is {kind}, so "{operator}" does not fit it. '
            f'Use {fitting} or "missing".',
            *keys,
        )
    if operator == "=":
        return Condition(column, operator, _category(stored[2], *keys))
    return Condition(column, operator, _number(stored[2], "the threshold", (-_LARGEST, _LARGEST), *keys))


def _check_possible(when: tuple[Condition, ...]) -> None:
    """Catches the belief that conditions on one column are alternatives."""
    first: dict[str, Condition] = {}
    for condition in when:
        other = first.setdefault(condition.column, condition)
        if other != condition and {other.operator, condition.operator} & {"=", "missing"}:
            raise Mistake(f"no row meets both {other} and {condition}. Write a rule for each.", "when")


def _category(value: Any, *keys: str | int) -> str:
    """The category that the reader would make of this value."""
    if isinstance(value, float) and math.isfinite(value):
        value = int(value) if value.is_integer() and abs(value) < 2**63 else str(value)
    if not isinstance(value, str | int):
        raise Mistake(f"{_shown(value)} is not a category. Write one value, in double quotes.", *keys)
    text = category(str(value))
    if text is None:
        raise Mistake(
            f'{_shown(value)} is read as a missing value. Test for one with ["column", "missing"].',
            *keys,
        )
    if not text.isascii() and any("\ud800" <= character <= "\udfff" for character in text):
        raise Mistake(f"{text!a} holds half of a Unicode escape. Write the character itself.", *keys)
    return text


def _number(value: Any, what: str, limits: tuple[float, float], *keys: str | int) -> float:
    low, high = limits
    if type(value) in (int, float) and low <= value <= high:
        return float(value)
    wanted = "a finite number" if high == _LARGEST else f"a number from {low:,.0f} to {high:,.0f}"
    wanted += " that is not negative" * (limits == _RANGES["chi2"]) + ", without quotes" * isinstance(
        value, str
    )
    raise Mistake(f"{what} is {_shown(value)}, but it must be {wanted}.", *keys)


def _mapping(stored: Any, what: str, *keys: str | int) -> dict[str, Any]:
    if not isinstance(stored, dict):
        raise Mistake(f"{what} must be an object in braces, not {_shown(stored)}.", *keys)
    if isinstance(stored, Repeating):
        raise Mistake(f"{what} has the key {_shown(stored.repeated)} twice. Remove one.", *keys)
    return stored


def _check_keys(
    stored: Any, what: str, required: tuple[str, ...], optional: tuple[str, ...], *keys: str | int
) -> None:
    known = required + optional
    for key in _mapping(stored, what, *keys):
        if key not in known:
            _one_of(key, f"key in {what}", known, *keys, key)
    for key in required:
        if key not in stored:
            raise Mistake(f'{what} needs "{key}". Add it.', *keys)


def _one_of(value: Any, what: str, known: Collection[str], *keys: str | int) -> str:
    if isinstance(value, str) and value in known:
        return value
    spellings = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(value).lower(), spellings, n=1)
    guess = f" Did you mean {_shown(spellings[near[0]])}?" if near else ""
    choices = listing([_shown(name) for name in known], 50)
    raise Mistake(f"{_shown(value)} is an unknown {what}.{guess} Use one of {choices}.", *keys)


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."
