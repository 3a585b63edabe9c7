"""The model file's schema, and the way from its JSON to a model."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field, JsonValue

from dac_tasks.artifacts.checks.json_places import Mistake
from dac_tasks.artifacts.checks.mistakes import checked, one_of, shown
from dac_tasks.artifacts.checks.values import Category, When
from dac_tasks.artifacts.model_file import FORMAT, MODEL_VERSION, checksum
from dac_tasks.description import FORMAT_VERSION, Description, Guess, Kind
from dac_tasks.rules.model import ColumnCounts, ColumnProfile, Model, Rule
from dac_tasks.settings import is_timezone

Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Amount = Annotated[Finite, Field(ge=0)]
Share = Annotated[Amount, Field(le=1 + 1e-9)]  # a quotient of weighted counts may round to just above one
Points = Annotated[Finite, Field(ge=-1e9, le=1e9)]  # far beyond certainty, and no sum of them overflows


def _zone(name: str) -> str:
    if not is_timezone(name):
        raise Mistake(f'"timezone" is {shown(name)}, but it must be a name like "UTC" or "Europe/Rome".')
    return name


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
    checksum: str | None = Field(None, description="Of the rule that the figures after it were measured for.")
    support: Share | None = None
    confidence: Share | None = None
    chi2: Amount | None = None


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
    base: dict[Category, Points] = Field(description="By class, the total of a row that no rule matches.")
    training: dict[str, JsonValue] = {}
    profile: dict[str, StoredProfile] = {}
    counts: dict[str, StoredCounts] = {}
    rules: list[StoredRule]


def checked_model(stored: Any) -> Model:
    description = _description(stored)
    file = checked(StoredModel, stored, description)
    if len(base := file.base) < max(len(stored["base"]), 2):
        raise Mistake('"base" must give a number for each of at least two different classes.', "base")
    if file.preset == "paper" and not (min(base.values()) >= 0 and 0 < max(base.values()) <= 1 + 1e-9):
        raise Mistake('"base" has the scores of a row with no rule: from 0 to 1, and one above 0.', "base")
    positive = one_of(file.positive, "class", base, "positive")
    rules = tuple(_rule(rule, file, "rules", at) for at, rule in enumerate(file.rules))
    profile = {name: ColumnProfile(**vars(one)) for name, one in file.profile.items()}
    counts = {name: own for name in file.counts if (own := _counts(name, file, description))}
    parts = (file.vote, file.measure, file.training, profile, counts, dict[str, str](file.monotone))
    model = Model(file.preset, description, tuple(base), positive, tuple(base.values()), rules, *parts)
    if model.monotone:
        _check_directions(model)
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


def _rule(stored: StoredRule, file: StoredModel, *keys: str | int) -> Rule:
    """An edited rule of a scorecard loses its figures. Those of a paper rule are its vote."""
    is_paper = file.preset == "paper"
    for name in ("support", "confidence") if is_paper else ("points",):
        if getattr(stored, name) is None:
            raise Mistake(f'a {file.preset} rule needs "{name}". Add it.', *keys)
    if is_paper and stored.points is not None:
        raise Mistake('"points" is an unknown key in a paper rule. Remove it.', *keys)
    label = one_of(stored.label, "label", file.base, *keys, "label")
    rule = Rule(stored.when, label, stored.support, stored.confidence, stored.chi2, stored.points)
    is_edited = not is_paper and stored.checksum is not None and stored.checksum != checksum(rule)
    return Rule(stored.when, label, points=stored.points) if is_edited else rule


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


def _check_directions(model: Model) -> None:
    from dac_tasks.rules.review.monotonicity import first_breach  # NumPy, which most commands load later

    for name in model.monotone:
        one_of(name, "numeric column", model.description.named("numeric"), "monotone", name)
    if model.preset != "scorecard" or len(model.classes) > 2:
        raise Mistake('only a scorecard of two classes can be "monotone". Remove that key.', "monotone")
    if breach := first_breach(model):
        remedy = 'Mend this rule, or take the column out of "monotone".'
        raise Mistake(f"{breach.text}. {remedy}", "rules", breach.rule)
