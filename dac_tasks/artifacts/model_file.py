"""The model as one JSON file that a person can read, edit and diff: a rule to a line."""

import json
from pathlib import Path
from typing import Any

from dac_tasks.artifacts.files import read_json, write_atomically
from dac_tasks.description import Description
from dac_tasks.rules.model import Condition, Model, Rule

FORMAT_VERSION = 1


def save_model(model: Model, path: Path) -> None:
    head: dict[str, Any] = {"format": "dac-model", "version": FORMAT_VERSION, "preset": model.preset}
    if model.preset == "paper":
        head |= {"vote": model.vote, "measure": model.measure}
    head |= {
        "positive": model.positive,
        "base": dict(zip(model.classes, model.base, strict=True)),
        "description": model.description.to_json(),
        "training": model.training,
    }
    lines = [f" {_text(name)}: {_text(value)}," for name, value in head.items()]
    rules = ",\n".join(f"  {_text(_rule_json(rule))}" for rule in model.rules)
    write_atomically(path, "\n".join(["{", *lines, ' "rules": [', rules, " ]", "}", ""]))


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _rule_json(rule: Rule) -> dict[str, Any]:
    when = [condition[:2] if condition.value is None else condition for condition in rule.when]
    figures = {name: getattr(rule, name) for name in ("points", "support", "confidence", "chi2")}
    return {"when": when, "label": rule.label} | {k: v for k, v in figures.items() if v is not None}


def load_model(path: Path) -> Model:
    stored = read_json(path)
    return Model(
        preset=stored["preset"],
        description=Description.from_json(stored["description"]),
        classes=tuple(stored["base"]),
        positive=stored["positive"],
        base=tuple(stored["base"].values()),
        rules=tuple(
            Rule(**rule | {"when": tuple(Condition(*condition) for condition in rule["when"])})
            for rule in stored["rules"]
        ),
        vote=stored.get("vote", "max"),
        measure=stored.get("measure", "confidence"),
        training=stored.get("training", {}),
    )
