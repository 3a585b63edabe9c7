"""The model as one JSON file that a person can read, edit and diff: a rule to a line."""

import json
import zlib
from typing import Any

from dac_tasks.artifacts.checks.json_places import naming_places, parse_json
from dac_tasks.artifacts.files import edited_text
from dac_tasks.errors import DacError
from dac_tasks.rules.model import Model, Rule
from dac_tasks.runtime.importing import without_collecting
from dac_tasks.storage import Location, Named

FORMAT = "dac-model"
MODEL_VERSION = 3  # which has sets, and reads values as version 2 does
MOST_UNSEEN_BYTES = 100_000_000  # a cap: ten times a model of the most rules by default


def save_model(model: Model, path: Named) -> None:
    Location.of(path).write_bytes(model_bytes(model))


def model_bytes(model: Model) -> bytes:
    head: dict[str, Any] = {"format": FORMAT, "version": _version(model), "preset": model.preset}
    if model.preset == "paper":
        head |= {"vote": model.vote, "measure": model.measure}
    if model.monotone:
        head["monotone"] = model.monotone
    head |= {
        "positive": model.positive,
        **({} if model.cutoff is None else {"cutoff": model.cutoff}),
        "base": dict(zip(model.classes, model.base, strict=True)),
        "description": model.description.to_json(),
        "training": model.training,
    }
    lines = [f" {_text(name)}: {_text(value)}," for name, value in head.items()]
    profile = {name: {k: v for k, v in one._asdict().items() if v} for name, one in model.profile.items()}
    counts = {
        name: {"values": one.values, "rows": dict(zip(model.classes, one.rows, strict=True))}
        for name, one in model.counts.items()
    }
    for key, columns in (("profile", profile), ("counts", counts)):
        if listed := ",\n".join(f"  {_text(name)}: {_text(one)}" for name, one in columns.items()):
            lines += [f' "{key}": {{', listed, " },"]
    if any(model.barred):
        barred = model.barred._asdict() | {"rules": [_rule_json(rule, False) for rule in model.barred.rules]}
        lines.append(f' "barred": {_text({name: own for name, own in barred.items() if own})},')
    is_checked = model.preset == "scorecard" and head["version"] == MODEL_VERSION
    rules = ",\n".join(f"  {_text(_rule_json(rule, is_checked))}" for rule in model.rules)
    return "\n".join(["{", *lines, ' "rules": [', rules, " ]", "}", ""]).encode()


def _version(model: Model) -> int:
    """Version 1 also says how values are read, so it stays. A paper model seldom needs more than 2."""
    own = model.description
    is_new = model.size.values or own.units or own.last_years or "serial dates" in own.guesses.values()
    is_new = is_new or bool(own.order_by) or model.cutoff is not None
    return MODEL_VERSION if own.version > 1 and (model.preset == "scorecard" or is_new) else own.version


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _rule_json(rule: Rule, is_checked: bool) -> dict[str, Any]:
    when = [condition[:2] if condition.value is None else condition for condition in rule.when]
    stored = {"when": when, "label": rule.label, "points": rule.points}
    stored |= {"pinned": rule.pinned or None, "note": rule.note}
    stored |= {"checksum": checksum(rule)} if is_checked and rule.support is not None else {}
    stored |= {name: getattr(rule, name) for name in ("support", "confidence", "chi2")}
    return {name: value for name, value in stored.items() if value is not None}


def checksum(rule: Rule) -> str:
    """Of what a rule's figures depend on, so that an edit shows."""
    when = [(*one[:2], float(one.value)) if isinstance(one.value, int) else one for one in rule.when]
    return f"{zlib.crc32(json.dumps([rule.label, *when]).encode()):08x}"


def load_model(path: Named, needs_points: bool = True) -> Model:
    """A model that is only started from needs no points."""
    return parse_model(read_model(Location.of(path)), path, needs_points)


def parse_model(text: str, path: Named, needs_points: bool = True) -> Model:
    from dac_tasks.artifacts.checks.model_schema import checked_model  # executors write models, and read none

    with naming_places(path, text), without_collecting():
        return checked_model(parse_json(text), needs_points)


def read_model(path: Location) -> str:
    try:
        # With the arguments swapped, this is a data file of any size.
        if (entry := path.entry()) and entry.size > MOST_UNSEEN_BYTES:
            with path.open() as file:
                _check_start(path, file.read(4096))
        data = path.read_bytes()
    except OSError as error:
        raise DacError(f"The model {path} cannot be read: {error.strerror}. Check the path.") from None
    _check_start(path, data[:4096])
    return edited_text(path, data)


def _check_start(path: Location, start: bytes) -> None:
    if not start.decode(json.detect_encoding(start), "replace").lstrip().startswith("{"):
        raise DacError(
            f"{path} is not a DAC model: it does not start with a {{. "
            "Name a file that `dac fit` wrote, or the output folder of `dac run`."
        )
