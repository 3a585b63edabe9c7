"""The model in a pickled estimator of any release."""

import dataclasses
from typing import Any

from dac_tasks.artifacts.model_file import parse_model
from dac_tasks.description import Description
from dac_tasks.rules.model import Model

MODEL_FILE = "_model_file"  # the key of the model file's text


def take_model(state: dict[str, Any]) -> Model | None:
    """Out of the estimator's state. None if it was not fitted."""
    if text := state.pop(MODEL_FILE, None):
        return parse_model(text, "The pickled model")
    if "_scorer" in state:  # as release 0.1.0 pickled it
        return _with_defaults(state["_scorer"].model)
    model = state.pop("_pickled_model", None)  # and as release 0.2.0 did
    return _with_defaults(model) if model else None


def _with_defaults(model: Any) -> Model:
    """An earlier release's model lacks the fields that have been added since."""
    names = (field.name for field in dataclasses.fields(Description))
    old: dict[str, Any] = {"version": 1} | vars(model.description)
    description = Description(**{name: old[name] for name in names if name in old})
    parts: dict[str, Any] = vars(model) | {"description": description}
    return Model(**parts)
