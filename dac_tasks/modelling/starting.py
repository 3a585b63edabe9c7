"""What a fit takes over from the model that it starts from, and what it refuses as a contradiction."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.reading.monotone import monotone_columns
from dac_tasks.reading.names import listing
from dac_tasks.reading.typed.values import category, class_name
from dac_tasks.rules.conditions.kinds import when_listed
from dac_tasks.rules.conditions.spans import spans_of
from dac_tasks.rules.model import Model, Rule
from dac_tasks.rules.review.changes import compare
from dac_tasks.rules.review.effects import added_points
from dac_tasks.settings import DIRECTIONS, SPECS, Settings

LIMITS = ("max_rules", "max_length", "min_rows", "tolerance")  # the settings that a model hands on
NAMED_RULES = 3  # a cap on a note


class Given(NamedTuple):
    """A starting model, and its name in messages."""

    model: Model
    name: str


class Inheritance(NamedTuple):
    model: Model  # the given one, with only the rules that may stay and with all constraints
    settings: Settings
    is_altered: bool  # by the new settings or columns
    notes: list[str]


def inherit(
    given: Given, description: Description, settings: Settings, source: str, classes: Sequence[str] = ()
) -> Inheritance:
    """`classes` are given once they are known."""
    old = given.model
    _check_classes(given, settings, source, classes)
    monotone = {name: way for name, way in old.monotone.items() if description.kinds.get(name) == "numeric"}
    monotone |= monotone_columns(description, settings, source, classes)
    barred_rules = [rule for rule in old.barred.rules if not _misfit(rule, old.description, description)]
    barred = old.barred._replace(rules=tuple(barred_rules))
    model = dataclasses.replace(old, monotone=monotone, barred=barred)
    rules: dict[tuple, Rule] = {}
    dropped: dict[str, list[Rule]] = {}
    for number, rule in enumerate(old.rules, 1):
        cause = _objection(rule, model, description, classes)
        absent = [
            name
            for name in old.description.fields_of(c.column for c in rule.when)
            if name not in description.fields
        ]
        if absent and not barred.objection(rule, old.description):
            raise DacError(
                f"{source} lacks the column {absent[0]}, which rule {number} of {given.name} tests. Add the "
                f'column, or drop its rules with "barred": {{"columns": ["{absent[0]}"]}} in the model.'
            )
        if cause and rule.pinned:
            raise DacError(
                f"{given.name}, rule {number}: {when_listed(rule.when)} is pinned, but {cause}. "
                'Remove its "pinned", or change the setting or the rule.'
            )
        if cause:
            dropped.setdefault(cause, []).append(rule)
        else:
            key = (
                frozenset((spans_of(rule.when) or {}).values()),
                rule.label * (len(classes or old.classes) > 2),
            )
            rules[key] = _merged(rules[key], rule) if key in rules else rule
    limits, stated = _limits(given, settings, list(rules.values())), _stated_limits(old)
    is_altered = bool(dropped) or monotone != old.monotone or limits != stated
    return Inheritance(
        dataclasses.replace(model, rules=tuple(rules.values())),
        dataclasses.replace(settings, **limits),
        is_altered or (bool(classes) and set(classes) != set(old.classes)),
        [f"Removed, as {cause}: {_named(own)}." for cause, own in dropped.items()],
    )


def with_notes(model: Model, start: Model) -> Model:
    """A rule that takes the place of one with a note, on the same columns, gets that note."""

    def place(rule: Rule) -> tuple:
        return frozenset(condition.column for condition in rule.when), rule.label

    changes = compare(start, model)
    heirs = {one.after: one.before.note for one in changes.altered}
    notes = {place(rule): rule.note for rule in changes.removed if rule.note}
    heirs |= {rule: notes.pop(place(rule), None) for rule in changes.added}
    rules = (rule._replace(note=heirs.get(rule, rule.note)) for rule in model.rules)
    return dataclasses.replace(model, rules=tuple(rules))


def idle_notes(model: Model) -> list[str]:
    idle = [rule for rule in model.rules if rule.support == rule.chi2 == 0]
    return [f"No training row matches {_named(idle)}. If that is a slip, mend the rule."] * bool(idle)


def _named(rules: Sequence[Rule]) -> str:
    rest = f"; and {len(rules) - NAMED_RULES:,} more" * (len(rules) > NAMED_RULES)
    return "; ".join(when_listed(rule.when) for rule in rules[:NAMED_RULES]) + rest


def _check_classes(given: Given, settings: Settings, source: str, classes: Sequence[str]) -> None:
    old = given.model
    if settings.positive and class_name(category(settings.positive, ("",)) or "") != old.positive:
        raise DacError(
            f"--positive is {settings.positive!r}, but {given.name} scores the class {old.positive!r}. "
            'Leave out --positive, or change "positive" in the model.'
        )
    if classes and (old.positive not in classes or len({*classes} & {*old.classes}) < 2):
        raise DacError(
            f"The classes of {source} are {listing(classes)}, but those of {given.name} are "
            f"{listing(old.classes)}. Spell the labels as the model does, or check --label."
        )
    if len(classes) > 2 and old.monotone:
        raise DacError(
            f"{source} has more than two classes ({listing(classes, 5)}), but {given.name} has monotone "
            'columns, which need two. Check the labels, or remove "monotone" from the model.'
        )


def _objection(rule: Rule, model: Model, description: Description, classes: Sequence[str]) -> str | None:
    """Why the fit cannot keep the rule, if it cannot."""
    if cause := model.barred.objection(rule, model.description) or _misfit(
        rule, model.description, description
    ):
        return cause
    if classes and rule.label not in classes:
        return f"no row has the class {rule.label}"
    if (spans := spans_of(rule.when)) is None:
        return "no row can meet its conditions"
    held = [span for span in spans.values() if span.column in model.monotone]
    signs = {
        DIRECTIONS[model.monotone[span.column]] * side
        for span in held
        for side, end in ((1, span.above), (-1, span.at_most))
        if end in span.cuts
    }
    if len(signs) > 1 or (rule.pinned == "points" and added_points(model, rule)[1] * sum(signs) < 0):
        return f"the score must be monotone in {listing([span.column for span in held])}"
    return None


def _misfit(rule: Rule, old: Description, new: Description) -> str | None:
    for name in dict.fromkeys(condition.column for condition in rule.when):
        if new.kinds.get(name) != old.kinds[name]:
            return f"the column {old.field_of(name)} is now {new.fields.get(old.field_of(name), 'absent')}"
    return None


def _merged(first: Rule, second: Rule) -> Rule:
    """Two rules with the same rows cannot be told apart, so they become one."""
    kept, other = sorted((first, second), key=lambda rule: (rule.pinned != "points", not rule.pinned))
    points = kept.points
    if points is not None and (kept.pinned != "points" or other.pinned == "points"):
        points += (other.points or 0.0) * (1 if other.label == kept.label else -1)
    return kept._replace(points=points, note=" ".join(filter(None, (first.note, second.note))) or None)


def _stated_limits(model: Model) -> dict[str, Any]:
    """Loading does not check `training`, so an edit may have spoilt it."""
    try:
        stated = model.training["settings"] if model.preset == "scorecard" else {}
        return {name: SPECS[name].parse(name, stated.get(name)) for name in LIMITS}
    except (KeyError, AttributeError, DacError):
        return dict.fromkeys(LIMITS)


def _limits(given: Given, settings: Settings, rules: Sequence[Rule]) -> dict[str, Any]:
    """The model's own, where the settings name none. Rules that a person has added raise its cap."""
    limits = _stated_limits(given.model)
    limits["max_rules"] = limits["max_rules"] and max(limits["max_rules"], len(rules))
    limits |= {name: own for name in LIMITS if (own := getattr(settings, name)) is not None}
    most, pinned = settings.max_rules or len(rules), sum(bool(rule.pinned) for rule in rules)
    if pinned > most:
        raise DacError(f"{given.name} has {pinned:,} pinned rules, but --max-rules is {most:,}. Raise it.")
    if settings.max_changes is not None and len(rules) - most > settings.max_changes:
        raise DacError(
            f"{given.name} has {len(rules):,} rules, and --max-changes {settings.max_changes:,} cannot bring "
            f"them down to --max-rules {most:,}. Raise one of the two."
        )
    return limits
