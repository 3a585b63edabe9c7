"""
The document is a chain: for each total a sum of a Scorecard, for the single columns, and a segment for each
conjunction; then a regression that turns the totals into scores.
"""

import importlib.metadata
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from dac_tasks.description import RESERVED_PREFIX
from dac_tasks.errors import DacError
from dac_tasks.export.pmml.elements import apply, element, field, lines_of
from dac_tasks.export.pmml.inputs import Inputs
from dac_tasks.export.pmml.predicates import predicate
from dac_tasks.modelling.scoring_files import POINTS, PREDICTION, score_names
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.effects import Effect, bases, effects_of

NAMESPACE = "http://www.dmg.org/PMML-4_4"


def pmml_document(model: Model) -> str:
    """Of a scorecard."""
    inputs, outputs = Inputs(model), [*score_names(model), PREDICTION, *[POINTS] * bool(model.scale)]
    for name in set(outputs).intersection(inputs.columns):
        raise DacError(
            f"The column {name} has the name of an output field, and PMML's names must differ. "
            "Rename it in the model file and in the data, or export SQL."
        )
    label = model.description.label
    target = RESERVED_PREFIX + "label" if label in outputs else label
    classes = (element("Value", value=name) for name in model.classes)
    fields = [
        *inputs.data_fields(),
        element("DataField", *classes, name=target, optype="categorical", dataType="string"),
    ]
    effects = effects_of(model)
    totals = {name: f"{RESERVED_PREFIX}total_{place}" for place, name in enumerate(bases(model), 1)}
    links = [
        _total(totals[name], base, [effect for effect in effects if effect.label == name], inputs)
        for name, base in bases(model).items()
    ]
    segments = [_segment(link) for link in (*links, _scores(model, totals, inputs, target))]
    chain = element(
        "MiningModel",
        _schema(inputs.columns, target),
        element("LocalTransformations", *inputs.derived),
        _segments("modelChain", segments),
        functionName="classification",
        algorithmName="DAC scorecard",
    )
    application = element("Application", name="dac-tasks", version=importlib.metadata.version("dac-tasks"))
    document = element(
        "PMML",
        element("Header", application, description=f"A DAC scorecard of {model.size}"),
        element("DataDictionary", *fields, numberOfFields=len(fields)),
        chain,
        xmlns=NAMESPACE,
        version="4.4",
    )
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + "".join(lines_of(document))


def _schema(names: Iterable[str], target: str | None = None) -> Element:
    targets = [element("MiningField", name=target, usageType="target")] if target else []
    return element(
        "MiningSchema", *(element("MiningField", name=name) for name in dict.fromkeys(names)), *targets
    )


def _segments(method: str, segments: Iterable[Element]) -> Element:
    return element("Segmentation", *segments, multipleModelMethod=method)


def _segment(model: Element, when: Element | None = None) -> Element:
    return element("Segment", element("True") if when is None else when, model)


def _total(name: str, base: float, effects: Sequence[Effect], inputs: Inputs) -> Element:
    singles = [effect for effect in effects if len(effect.columns) == 1]
    names = [inputs.features[column] for effect in effects for column in effect.columns] or inputs.columns[:1]
    first = _constant(base, names[0])
    if singles:
        first = element(
            "Scorecard",
            _schema(inputs.features[effect.columns[0]] for effect in singles),
            element("Characteristics", *(_characteristic(effect, inputs) for effect in singles)),
            functionName="regression",
            initialScore=base,
            useReasonCodes="false",
        )
    conjunctions = (
        _segment(_constant(points, inputs.features[spans[0].column]), predicate(spans, inputs.features))
        for effect in effects
        for spans, points, _ in (effect.terms if len(effect.columns) > 1 else ())
    )
    return element(
        "MiningModel",
        _schema(names),
        element("Output", _output_field(name, "predictedValue", isFinalResult="false")),
        _segments("sum", [_segment(first), *conjunctions]),
        functionName="regression",
    )


def _constant(value: float, name: str) -> Element:
    """A schema may not be empty, so it names a field that the model does not use."""
    table = element("RegressionTable", intercept=value)
    return element("RegressionModel", _schema([name]), table, functionName="regression")


def _characteristic(effect: Effect, inputs: Inputs) -> Element:
    rest = effect.groups[-2].points if effect.is_categorical else 0
    attributes = [
        element("Attribute", predicate(line.spans, inputs.features), partialScore=line.points)
        for line in effect.groups
        if line.points != rest
    ]
    otherwise = element("Attribute", element("True"), partialScore=rest)
    return element("Characteristic", *attributes, otherwise, name=effect.name)


def _scores(model: Model, totals: dict[str, str], inputs: Inputs, target: str) -> Element:
    sound = [inputs.sound] if inputs.sound else []
    factor, offset = (model.scale.factor, model.scale.offset) if model.scale else (1.0, 0.0)
    tables = [
        element(
            "RegressionTable",
            *(element("NumericPredictor", name=name, coefficient=1 / factor) for name in (total, *sound)),
            intercept=-offset / factor + 0.0,
            targetCategory=label,
        )
        for label, total in totals.items()
    ]
    tables += [
        element("RegressionTable", intercept=0, targetCategory=c) for c in model.classes if c not in totals
    ]
    return element(
        "RegressionModel",
        _schema([*totals.values(), *sound], target),
        _output(model, totals),
        *tables,
        functionName="classification",
        normalizationMethod="logit" if len(totals) == 1 else "softmax",
    )


def _output(model: Model, totals: dict[str, str]) -> Element:
    scores = [
        _output_field(name, "probability", value=model.classes[at]) for name, at in score_names(model).items()
    ]
    decision = []
    if model.cutoff is not None:
        other, positive = sorted(model.classes, key=lambda label: label == model.positive)
        decision = [apply("if", apply("greaterOrEqual", field("score"), model.cutoff), positive, other)]
    feature = "transformedValue" if decision else "predictedValue"
    prediction = element(
        "OutputField", *decision, name=PREDICTION, optype="categorical", dataType="string", feature=feature
    )
    points = [_output_field(POINTS, "transformedValue", field(totals[model.positive]))] if model.scale else []
    return element("Output", *scores, prediction, *points)


def _output_field(name: str, feature: str, *children: Element, **more: str) -> Element:
    return element(
        "OutputField", *children, name=name, optype="continuous", dataType="double", feature=feature, **more
    )
