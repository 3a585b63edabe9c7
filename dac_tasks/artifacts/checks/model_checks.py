"""Turns a model file's JSON into a model, and refuses whatever an edit could have got wrong."""

from collections.abc import Collection
from typing import Any, get_args

from dac_tasks.artifacts.checks.condition_checks import checked_category, checked_when
from dac_tasks.artifacts.checks.json_checks import (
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
from dac_tasks.artifacts.checks.json_places import Mistake
from dac_tasks.artifacts.checks.profile_checks import checked_counts, checked_profile
from dac_tasks.description import FORMAT_VERSION, Description, Guess, Kind
from dac_tasks.rules.model import Model, Rule
from dac_tasks.settings import DIRECTIONS, SPECS, is_timezone

FORMAT = "dac-model"
MODEL_VERSION = 3  # which has sets, and reads values as version 2 does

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
    positive = one_of(
        checked_category(stored["positive"], description, "positive"), "class", base, "positive"
    )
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
        raise Mistake(f'"version" is {shown(version)}, but it must be {MODEL_VERSION}.', "version")
    if version > MODEL_VERSION:
        raise Mistake(
            f"the model has format version {version}, which is newer than the version {MODEL_VERSION} "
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
    return Description.from_json(stored, min(version, FORMAT_VERSION))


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
        checked_category(label, description, "base", label): checked_number(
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
    when = checked_when(stored["when"], description)
    figures = {
        name: checked_number(stored[name], f'"{name}"', limits, name)
        for name, limits in _RANGES.items()
        if name in stored
    }
    return Rule(
        when,
        one_of(checked_category(stored["label"], description, "label"), "label", classes, "label"),
        **figures,
    )
