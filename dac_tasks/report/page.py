"""Fills the templates, and writes the pages."""

import base64
import hashlib
from pathlib import Path
from typing import Any

import jinja2

from dac_tasks.report import plots
from dac_tasks.report.changes import compare
from dac_tasks.report.formats import FILTERS
from dac_tasks.report.history_plots import draw_history
from dac_tasks.report.rule_table import rule_table
from dac_tasks.resources import resource_folder
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.importance import column_importance
from dac_tasks.storage import Location


def write_report(
    path: Location, summary: dict[str, Any], model: Model, earlier: Model | None, trend: list[dict[str, Any]]
) -> None:
    """`earlier` is the last model published before this run. `trend` is in day order, this run last."""
    curve = model.training.get("curve", [])
    _write(
        path,
        "page.html",
        run=summary,
        drift=summary.get("drift"),
        model=model,
        trend=trend,
        plots=plots.draw(summary["folds"], trend, curve, (summary["previous"] or {}).get("calibration", [])),
        curve=curve,
        columns=column_importance(model),
        rule_table=rule_table(model),
        earlier=earlier,
        changes=compare(earlier, model) if earlier else None,
    )


def write_refusal(path: Location, day: str, drift: dict[str, Any]) -> None:
    """The report of a run that the drift gate has stopped."""
    _write(path, "refusal.html", day=day, drift=drift)


def write_history(path: Location, lines: list[dict[str, Any]]) -> None:
    if lines:
        _write(path, "history.html", lines=lines, plots=draw_history(lines))


def _write(path: Location, template: str, **values: Any) -> None:
    folder = resource_folder("include") / "templates" / "report"
    style, script = ((folder / name).read_text(encoding="utf-8") for name in ("page.css", "rules.js"))
    page = (
        _environment(folder)
        .get_template(template)
        .render(style=style, script=script, policy=_policy(style, script), **values)
    )
    # A file name that is not UTF-8 reaches us with lone surrogates, which no file can hold.
    path.write_bytes(page.encode("utf-8", "backslashreplace"))


def _environment(folder: Path) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(FILTERS)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment


def _policy(style: str, script: str) -> str:
    """The browser may use this style, this script and embedded pictures, and may fetch nothing."""
    return (
        f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}; "
        "base-uri 'none'; form-action 'none'"
    )


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
