"""Names the rules that load and yet cannot be what their author meant. They refuse nothing."""

import difflib

from dac_tasks.rules.conditions.kinds import when_listed
from dac_tasks.rules.conditions.spans import Span, spans_of
from dac_tasks.rules.model import Model

MOST_NOTES = 10  # a cap


def edit_notes(model: Model) -> list[str]:
    """Rules are numbered from 1, in the order of the file."""
    known = {name: values for name in model.columns if (values := _recorded_values(model, name))}
    conditions = {one for rule in model.rules for one in rule.when if one.column in known}
    doubtful = {one for one in conditions if not known[one.column].issuperset(Span.of(one).values)}
    notes = []
    for number, rule in enumerate(model.rules, 1):
        if len({one.column for one in rule.when}) < len(rule.when) and spans_of(rule.when) is None:
            notes.append(f"rule {number}: no row meets {when_listed(rule.when)}. Check the range's ends.")
        for condition in (one for one in rule.when if one in doubtful and len(notes) <= MOST_NOTES):
            values = known[condition.column]
            for value in (one for one in Span.of(condition).values if one not in values):
                near = difflib.get_close_matches(value, values, n=1) if len(notes) < MOST_NOTES else []
                notes.append(
                    f"rule {number}: the model has no record of {value!r} in {condition.column} from its "
                    f"training rows. {f'Did you mean {near[0]!r}?' if near else 'Check its spelling.'}"
                )
    return notes[:MOST_NOTES] + ["and more such rules."] * (len(notes) > MOST_NOTES)


def notes_before_use(model: Model) -> list[str]:
    """For whoever scores with the model. A fit from it removes the barred rules, and says so itself."""
    causes = (model.barred.objection(rule, model.description) for rule in model.rules if any(model.barred))
    barred = [(number, cause) for number, cause in enumerate(causes, 1) if cause]
    if not barred:
        return edit_notes(model)
    (number, cause), others = barred[0], len(barred) - 1
    said = f"rule {number}: {cause}, but the rule still scores" + f", as do {others:,} more" * bool(others)
    return [f"{said}. To remove what is barred, refit with `dac fit --from-model`.", *edit_notes(model)]


def _recorded_values(model: Model, name: str) -> set[str]:
    """Empty unless they include all that the fitted rules name, as a scorecard's counts do."""
    profile = model.profile.get(name)
    if model.description.kinds[name] == "numeric" or profile is None:
        return set()
    if name in model.counts:
        return {*model.counts[name].values, *profile.common, *profile.apart}
    return set(profile.common) if profile.lists_all or model.counts else set()
