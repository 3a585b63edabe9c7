"""The model file's schema, and the way from its JSON to a model."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field, JsonValue, PlainValidator, WithJsonSchema

from dac_tasks.artifacts.checks.json_places import Mistake
from dac_tasks.artifacts.checks.mistakes import checked, one_of, shown
from dac_tasks.artifacts.checks.values import Category, Text, When
from dac_tasks.artifacts.model_file import FORMAT, MODEL_VERSION, checksum
from dac_tasks.description import FORMAT_VERSION, Description, Guess, Kind
from dac_tasks.rules.model import Barred, ColumnCounts, ColumnProfile, Model, Rule
from dac_tasks.settings import is_timezone

Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Amount = Annotated[Finite, Field(ge=0)]
Share = Annotated[Amount, Field(le=1 + 1e-9)]  # a quotient of weighted counts may round to just above one
Points = Annotated[Finite, Field(ge=-1e9, le=1e9)]  # far beyond certainty, and no sum of them overflows


def _zone(name: str) -> str:
    if not is_timezone(name):
        raise Mistake(f'"timezone" is {shown(name)}, but it must be a name like "UTC" or "Europe/Rome".')
    return name


def _pin(value: Any) -> bool | str:
    if not (isinstance(value, bool) or value == "points"):
        raise Mistake(
            f'"pinned" is {shown(value)}. Write true to keep the rule, or "points" to keep those too.'
        )
    return value


Pin = Annotated[Any, PlainValidator(_pin), WithJsonSchema({"enum": [True, False, "points"]})]


class StoredDescription(BaseModel, extra="forbid"):
    dataset: Literal["criteo", "table"]
    fields: dict[str, Kind]
    missing: Annotated[tuple[str, ...], AfterValidator(lambda own: ("",) * ("" not in own) + own)] = ()
    timezone: Annotated[str, AfterValidator(_zone)] = "UTC"
    date_orders: dict[str, Literal["dmy", "mdy"]] = {}
    optional: tuple[str, ...] = ()
    guesses: dict[str, Guess] = {}
    units: dict[str, Literal["days", "seconds"]] = {}
    last_years: dict[str, int] = {}


class StoredRule(BaseModel, extra="forbid"):
    when: When = Field(description='Conditions that must all hold, as in [["age", ">", 30]].')
    label: Category
    points: Points | None = Field(None, description="What a scorecard's rule adds to its label's log-odds.")
    pinned: Pin = Field(False, description='Later fits keep the rule; with "points", its points too.')
    note: Text | None = Field(None, description="A remark that is shown with the rule.")
    checksum: str | None = Field(None, description="Of the rule that the figures after it were measured for.")
    support: Share | None = None
    confidence: Share | None = None
    chi2: Amount | None = None


class BarredRule(StoredRule):
    """So that a rule's whole line can be moved here."""

    label: Category = ""


class StoredBarred(BaseModel, extra="forbid"):
    columns: tuple[str, ...] = Field((), description="Columns that no rule may test.")
    conjunctions: tuple[str, ...] = Field((), description="Columns that a rule may test only alone.")
    pairs: tuple[tuple[str, ...], ...] = Field((), description="Two columns that no rule may test together.")
    rules: list[BarredRule] = Field([], description="Rules that may not come back.")


class StoredProfile(BaseModel, extra="forbid"):
    missing: Share = 0.0
    common: dict[str, Share] = {}
    novel: Share = 0.0
    apart: tuple[str, ...] = ()
    edges: tuple[Finite, ...] = ()
    shares: tuple[Share, ...] = ()
    magnitudes: tuple[Amount, Amount, Amount] | tuple[()] = ()


class StoredCounts(BaseModel, extra="forbid"):
    values: tuple[str, ...] | tuple[Finite, ...]
    rows: dict[str, tuple[Amount, ...]]


class Head(BaseModel):
    version: int = Field(strict=True, ge=1)
    description: StoredDescription


class StoredModel(Head, extra="forbid", title="DAC model"):
    schema_file: str = Field("", alias="$schema")
    format: Literal["dac-model"]
    preset: Literal["scorecard", "paper"]
    vote: Literal["max", "min", "mean"] = "max"
    measure: Literal["confidence", "1-support"] = "confidence"
    monotone: dict[str, Literal["increasing", "decreasing"]] = {}
    positive: Category
    cutoff: Annotated[Amount, Field(le=1)] | None = Field(
        None, description="The score from which the positive class is predicted."
    )
    base: dict[Category, Points] = Field(description="By class, the total of a row that no rule matches.")
    training: dict[str, JsonValue] = {}
    profile: dict[str, StoredProfile] = {}
    counts: dict[str, StoredCounts] = {}
    barred: StoredBarred = StoredBarred.model_construct()
    rules: list[StoredRule]


def checked_model(stored: Any, needs_points: bool = True) -> Model:
    description = _description(stored)
    file = checked(StoredModel, stored, description)
    if len(base := file.base) < max(len(stored["base"]), 2):
        raise Mistake('"base" must give a number for each of at least two different classes.', "base")
    if file.preset == "paper" and not (min(base.values()) >= 0 and 0 < max(base.values()) <= 1 + 1e-9):
        raise Mistake('"base" has the scores of a row with no rule: from 0 to 1, and one above 0.', "base")
    if file.cutoff is not None and len(base) > 2:
        raise Mistake('only a model of two classes can have a "cutoff". Remove that key.', "cutoff")
    positive = one_of(file.positive, "class", base, "positive")
    rules = tuple(_rule(rule, file, needs_points, "rules", at) for at, rule in enumerate(file.rules))
    profile = {name: ColumnProfile(**vars(one)) for name, one in file.profile.items()}
    counts = {name: own for name in file.counts if (own := _counts(name, file, description))}
    parts = (file.vote, file.measure, file.training, profile, counts, dict[str, str](file.monotone))
    model = Model(
        file.preset,
        description,
        tuple(base),
        positive,
        tuple(base.values()),
        rules,
        *parts,
        barred=_barred(file, description),
        cutoff=file.cutoff,
    )
    if model.monotone:
        _check_directions(model, needs_points)
    for at, rule in enumerate(rules):
        if rule.pinned and (cause := model.barred.objection(rule, description)):
            raise Mistake(f'the rule is pinned, but {cause}. Remove "pinned", or mend "barred".', "rules", at)
    return model


def _description(stored: Any) -> Description:
    if isinstance(stored, dict) and stored.get("format") != FORMAT:
        raise Mistake(
            f'this is not a DAC model, which says "format": "{FORMAT}". '
            "Name a file that `dac fit` wrote, or the output folder of `dac run`."
        )
    if isinstance(stored, dict) and type(version := stored.get("version")) is int and version > MODEL_VERSION:
        said = f"the model has format version {version}, which is newer than the version {MODEL_VERSION}"
        raise Mistake(f"{said} that this DAC reads. Upgrade dac-tasks.", "version")
    head = checked(Head, stored)
    if list(head.description.fields.values()).count("label") != 1:
        raise Mistake('exactly one of "fields" must be the "label".', "description", "fields")
    given = head.description.model_dump(exclude_unset=True)
    return Description(**given, version=min(head.version, FORMAT_VERSION))


def _rule(stored: StoredRule, file: StoredModel, needs_points: bool, *keys: str | int) -> Rule:
    """An edited rule of a scorecard loses its figures. Those of a paper rule are its vote."""
    is_paper = file.preset == "paper"
    for name in ("support", "confidence") if is_paper else ():
        if getattr(stored, name) is None:
            raise Mistake(f'a paper rule needs "{name}". Add it.', *keys)
    if is_paper and stored.points is not None:
        raise Mistake('"points" is an unknown key in a paper rule. Remove it.', *keys)
    if stored.points is None and stored.pinned == "points":
        raise Mistake(
            'the rule\'s points are pinned, but it has none. Add "points", or write "pinned": true.', *keys
        )
    if stored.points is None and needs_points and not is_paper:
        remedy = "Add it, or have it fitted with `dac fit --from-model`."
        raise Mistake(f'a scorecard rule needs "points". {remedy}', *keys)
    label = one_of(stored.label, "label", file.base, *keys, "label")
    rule = Rule(
        stored.when,
        label,
        stored.support,
        stored.confidence,
        stored.chi2,
        stored.points,
        stored.pinned,
        stored.note,
    )
    is_edited = not is_paper and stored.checksum is not None and stored.checksum != checksum(rule)
    return rule._replace(support=None, confidence=None, chi2=None) if is_edited else rule


def _barred(file: StoredModel, description: Description) -> Barred:
    given, known = file.barred, {*description.features, *description.inputs}
    for key, names in (("columns", given.columns), ("conjunctions", given.conjunctions)):
        for at, name in enumerate(names):
            one_of(name, "column", known, "barred", key, at)
    for at, pair in enumerate(given.pairs):
        if len(pair) != 2 or pair[0] == pair[1]:
            raise Mistake(f"{shown(pair)} is no pair. Name two different columns.", "barred", "pairs", at)
        for name in pair:
            one_of(name, "column", known, "barred", "pairs", at)
    pairs = tuple((first, second) for first, second in given.pairs)
    rules = tuple(Rule(one.when, one.label or file.positive, note=one.note) for one in given.rules)
    return Barred(given.columns, given.conjunctions, pairs, rules)


def _counts(name: str, file: StoredModel, description: Description) -> ColumnCounts | None:
    """They change no score, so those of a column or class that an edit has renamed or retyped are dropped."""
    values: tuple[Any, ...] = file.counts[name].values
    is_numeric, rows = description.kinds.get(name) == "numeric", file.counts[name].rows
    if rows.keys() != file.base.keys() or any(isinstance(value, str) == is_numeric for value in values):
        return None
    is_rising = not is_numeric or list(values) == sorted(set(values))
    if not is_rising or any(len(line) != len(values) + 2 for line in rows.values()):
        said = f'the counts of {shown(name)} need rising cuts or texts as "values", and two "rows" more'
        raise Mistake(f"{said} than those for each class. Undo the edit, or delete it.", "counts", name)
    return ColumnCounts(values, tuple(rows[label] for label in file.base))


def _check_directions(model: Model, needs_points: bool) -> None:
    from dac_tasks.rules.review.monotonicity import first_breach  # NumPy, which most commands load later

    for name in model.monotone:
        one_of(name, "numeric column", model.description.named("numeric"), "monotone", name)
    if model.preset != "scorecard" or len(model.classes) > 2:
        raise Mistake('only a scorecard of two classes can be "monotone". Remove that key.', "monotone")
    if needs_points and (breach := first_breach(model)):
        remedy = 'Mend this rule, or take the column out of "monotone".'
        raise Mistake(f"{breach.text}. {remedy}", "rules", breach.rule)
