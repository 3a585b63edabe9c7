"""The model as one JSON file that a person can read, edit and diff: a rule to a line."""

import codecs
import json
from typing import Any

from dac_tasks.artifacts.checks.json_places import Mistake, line_of, parse_json
from dac_tasks.artifacts.checks.model_checks import FORMAT, MODEL_VERSION, checked_model
from dac_tasks.errors import DacError
from dac_tasks.rules.model import ColumnCounts, ColumnProfile, Model, Rule
from dac_tasks.storage import Location, Named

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
        "base": dict(zip(model.classes, model.base, strict=True)),
        "description": model.description.to_json(),
        "training": model.training,
    }
    lines = [f" {_text(name)}: {_text(value)}," for name, value in head.items()]
    if model.profile:
        columns = (f"  {_text(name)}: {_text(_profile_json(one))}" for name, one in model.profile.items())
        lines += [' "profile": {', ",\n".join(columns), " },"]
    if model.counts:
        columns = (
            f"  {_text(name)}: {_text(_counts_json(model, one))}" for name, one in model.counts.items()
        )
        lines += [' "counts": {', ",\n".join(columns), " },"]
    rules = ",\n".join(f"  {_text(_rule_json(rule))}" for rule in model.rules)
    return "\n".join(["{", *lines, ' "rules": [', rules, " ]", "}", ""]).encode()


def _version(model: Model) -> int:
    """Version 1 also says how values are read, so it stays. The paper's rules need no later one than 2."""
    is_new = model.description.version > 1 and (model.preset == "scorecard" or model.size.values)
    return MODEL_VERSION if is_new else model.description.version


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _profile_json(profile: ColumnProfile) -> dict[str, Any]:
    return {name: value for name, value in profile._asdict().items() if value}


def _counts_json(model: Model, counts: ColumnCounts) -> dict[str, Any]:
    return {"values": counts.values, "rows": dict(zip(model.classes, counts.rows, strict=True))}


def _rule_json(rule: Rule) -> dict[str, Any]:
    when = [condition[:2] if condition.value is None else condition for condition in rule.when]
    figures = {name: getattr(rule, name) for name in ("points", "support", "confidence", "chi2")}
    return {"when": when, "label": rule.label} | {k: v for k, v in figures.items() if v is not None}


def load_model(path: Named) -> Model:
    return parse_model(read_model(Location.of(path)), path)


def parse_model(text: str, path: Named) -> Model:
    try:
        return checked_model(parse_json(text))
    except Mistake as mistake:
        place = f"{path}, line {mistake.line or line_of(text, mistake.keys)}"
        if len(mistake.keys) > 1 and mistake.keys[0] == "rules":
            place += f", rule {int(mistake.keys[1]) + 1}"
        raise DacError(f"{place}: {mistake}") from None


def read_model(path: Location) -> str:
    try:
        # With the arguments swapped, this is a data file of any size.
        if (entry := path.entry()) and entry.size > MOST_UNSEEN_BYTES:
            with path.open() as file:
                _encoding(path, file.read(4096))
        data = path.read_bytes()
        return data.decode(_encoding(path, data[:4096]))
    except OSError as error:
        raise DacError(f"The model {path} cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DacError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None


def _encoding(path: Location, start: bytes) -> str:
    # Windows editors add byte-order marks, and PowerShell's > writes UTF-16.
    encoding = "utf-16" if start.startswith((codecs.BOM_LE, codecs.BOM_BE)) else "utf-8-sig"
    if not start.decode(encoding, "replace").lstrip().startswith("{"):
        raise DacError(
            f"{path} is not a DAC model: it does not start with a {{. "
            "Name a file that `dac fit` wrote, or the output folder of `dac run`."
        )
    return encoding
