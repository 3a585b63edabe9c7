"""For a readable query: the steps from a table's columns to the values that the rules name."""

from dac_tasks.export.sql.cells import FOLDED, NUMBERS, VALUES, category_text, folded, is_absent, number_steps
from dac_tasks.export.sql.dates import DateSteps
from dac_tasks.export.sql.dialect import ITEM, Dialect, Step
from dac_tasks.export.sql.folding import Folding
from dac_tasks.reading.typed.values import BOOLEAN_SPELLINGS, MISSING_MARKS
from dac_tasks.rules.model import Model
from dac_tasks.rules.profile.spellings import respelt_values

CATEGORIES = "_dac_categories"


def input_steps(sql: Dialect, model: Model, dates: DateSteps) -> tuple[list[Step], dict[str, str]]:
    """The steps, and each feature's value in terms of them. A missing one is NULL."""
    description, respelt = model.description, respelt_values(model)
    steps, inputs = dates.steps(), {}
    numeric = [name for name in model.columns if description.kinds[name] == "numeric"]
    categorical = [name for name in model.columns if description.fields.get(name) == "categorical"]
    if categorical:
        texts = sql.array([f"\n  {category_text(sql, name)}" for name in categorical])
        steps += [
            Step(VALUES, "Each category as trimmed text.", texts),
            Step(
                CATEGORIES,
                "7.0 is 7, True is true, and a mark for a missing value is NULL.",
                sql.each(VALUES, _category(sql, description.missing)),
            ),
        ]
    folding = Folding(value for values in respelt.values() for value in values)
    if any(respelt.values()):
        lower = sql.each(CATEGORIES, folded(sql, folding))
        steps.append(Step(FOLDED, "The same in lower case, with plain letters and spaces.", lower))
    for place, name in enumerate(categorical, 1):
        inputs[name] = sql.at(CATEGORIES, place)
        if respelt.get(name):
            inputs[name] = _respelt(sql, place, respelt[name], folding)
    steps += number_steps(sql, numeric, description, dates) if numeric else []
    for place, name in enumerate(numeric, 1):
        inputs[name] = number = sql.at(NUMBERS, place)
        if description.missing and name in description.fields:
            inputs[name] = f"CASE WHEN NOT ({is_absent(sql, number, description.missing)}) THEN {number} END"
    return steps, {name: inputs.get(name) or f"nullif({dates.part_text(name)}, '')" for name in model.columns}


def _respelt(sql: Dialect, place: int, values: dict[str, str], folding: Folding) -> str:
    lower = sql.at(FOLDED, place)
    spelt = {spelling: value for text, value in values.items() for spelling in folding.spellings(text)}
    whens = [
        f"{lower} = {sql.literal(old)} THEN {sql.literal(new)}" for old, new in spelt.items() if old != new
    ]
    if plain := [sql.literal(new) for old, new in spelt.items() if old == new]:
        whens.append(f"{lower} IN ({', '.join(plain)}) THEN {lower}")
    return (
        "CASE"
        + "".join(f"\n    WHEN {when}" for when in whens)
        + f"\n    ELSE {sql.at(CATEGORIES, place)} END"
    )


def _category(sql: Dialect, marks: tuple[str, ...] | None) -> str:
    plain = sql.replaced(ITEM, "^(-?[0-9]+)[.]0$", "$1")
    booleans = "".join(f" WHEN {ITEM} = '{old}' THEN '{new}'" for old, new in BOOLEAN_SPELLINGS.items())
    listed = ", ".join(map(sql.literal, marks or MISSING_MARKS))
    return f"CASE\n  WHEN {plain} IN ({listed}) THEN NULL\n {booleans}\n  ELSE {plain} END"
