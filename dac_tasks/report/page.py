"""Fills the templates, and writes the pages."""

import base64
import hashlib
from pathlib import Path
from typing import Any

import jinja2

from dac_tasks.report import plots
from dac_tasks.report.effect_cards import cards_of
from dac_tasks.report.formats import FILTERS
from dac_tasks.report.history_plots import draw_history
from dac_tasks.report.period_plots import draw_periods
from dac_tasks.report.rule_table import rule_table
from dac_tasks.rules.evidence.worries import slice_name
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.changes import compare
from dac_tasks.rules.review.differences import are_comparable, differences
from dac_tasks.rules.review.effects import AGAINST, UNSEEN, Effect, bases, column_importance, effects_of
from dac_tasks.rules.review.importance import remarks
from dac_tasks.rules.review.sizes import no_signal_notes, size_curve
from dac_tasks.runtime.resources import resource_folder
from dac_tasks.storage import Location


def write_report(
    path: Location, summary: dict[str, Any], model: Model, earlier: Model | None, trend: list[dict[str, Any]]
) -> None:
    """`earlier` is the last model published before this run. `trend` is in day order, this run last."""
    curve = [] if size_curve(model) else model.training.get("curve", [])
    effects = effects_of(model) if model.preset == "scorecard" else []
    _write(
        path,
        "page.html",
        run=summary,
        drift=summary.get("drift"),
        trend=trend,
        plots=plots.draw(summary["folds"], trend, curve, (summary["previous"] or {}).get("calibration", [])),
        curve=curve,
        earlier=earlier,
        changes=compare(earlier, model) if earlier else None,
        differences=differences(effects_of(earlier), effects)
        if earlier and are_comparable(earlier, model)
        else [],
        **_of_evidence(summary.get("evidence"), summary.get("warnings", [])),
        **_of_model(model, effects, effects),
    )


def evidence_page(model: Model, name: str, evidence: dict[str, Any]) -> str:
    """The same page for any model on any rows, without what only a run can tell."""
    effects = effects_of(model) if model.preset == "scorecard" else []
    return _filled(
        "page.html",
        run=None,
        name=name,
        plots=plots.draw_rows(evidence),
        **_of_evidence(evidence, evidence["warnings"]),
        **_of_model(model, effects, effects),
    )


def _of_evidence(evidence: dict[str, Any] | None, warnings: list[str]) -> dict[str, Any]:
    """A run has none if an earlier release has stored its figures."""
    periods = draw_periods(evidence["periods"]) if evidence else {}
    return {"evidence": evidence, "warnings": warnings, "period_plots": periods, "slice_name": slice_name}


def effects_page(model: Model, name: str, effects: list[Effect], chosen: list[Effect]) -> str:
    """The part of a report that a model alone can tell, with cards for the `chosen`."""
    return _filled("model.html", name=name, **_of_model(model, effects, chosen))


def _of_model(model: Model, effects: list[Effect], chosen: list[Effect]) -> dict[str, Any]:
    sizes = size_curve(model)
    return {
        "model": model,
        "size": model.size,
        "sizes": sizes,
        "size_plots": plots.draw_sizes(sizes) if sizes else {},
        "remarks": remarks(model),
        "no_signal": no_signal_notes(model),
        "unseen": UNSEEN,
        "against": AGAINST,
        "starts": bases(model),
        "cards": cards_of(effects, chosen),
        "effect_count": len(effects),
        "columns": column_importance(model, effects),
        "rule_table": rule_table(model),
    }


def write_refusal(path: Location, day: str, drift: dict[str, Any]) -> None:
    """The report of a run that the drift gate has stopped."""
    _write(path, "refusal.html", day=day, drift=drift)


def write_history(path: Location, lines: list[dict[str, Any]]) -> None:
    if lines:
        _write(path, "history.html", lines=lines, plots=draw_history(lines))


def _write(path: Location, template: str, **values: Any) -> None:
    # A file name that is not UTF-8 reaches us with lone surrogates, which no file can hold.
    path.write_bytes(_filled(template, **values).encode("utf-8", "backslashreplace"))


def _filled(template: str, **values: Any) -> str:
    folder = resource_folder("include") / "templates" / "report"
    style, script = ((folder / name).read_text(encoding="utf-8") for name in ("page.css", "rules.js"))
    return (
        _environment(folder)
        .get_template(template)
        .render(style=style, script=script, policy=_policy(style, script), **values)
    )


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
