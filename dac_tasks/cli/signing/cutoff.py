"""`dac cutoff`."""

from __future__ import annotations

import argparse
import dataclasses
from typing import TYPE_CHECKING

from dac_tasks.cli.model_arguments import check_target, chosen_model
from dac_tasks.cli.options import Commands, add_command, add_settings, location, settings_from
from dac_tasks.cli.output import note, printable, write
from dac_tasks.cli.signing.examining import add_labelled_inputs
from dac_tasks.errors import DacError
from dac_tasks.report.formats import percent
from dac_tasks.settings import CUTOFF_SETTINGS, Settings, flag

if TYPE_CHECKING:
    from dac_tasks.rules.evidence.ranking import Ranking
    from dac_tasks.rules.model import Model


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "cutoff",
        cutoff,
        "Choose the score from which a row is predicted positive, on labelled rows if any are given.",
        "dac cutoff churn.json march.csv --error-costs 1,5 --to churn.json",
    )
    add_labelled_inputs(parser, "*")
    add_settings(parser, CUTOFF_SETTINGS)
    parser.add_argument("--to", type=location, metavar="FILE", help="Write the model with that cutoff here.")
    parser.set_defaults(refuse=parser.error)


def cutoff(arguments: argparse.Namespace) -> None:
    from dac_tasks.artifacts.model_file import save_model
    from dac_tasks.reading.in_memory import expand
    from dac_tasks.rules.evidence.cutoffs import best_cutoff, check_cutoff, stated_cutoff

    settings, model = settings_from(arguments), chosen_model(arguments)
    if not settings.cutoff_by:
        arguments.refuse(f"one of {', '.join(map(flag, CUTOFF_SETTINGS))} is required")
    check_cutoff(settings, len(model.classes), arguments.model)
    if arguments.to:
        check_target(arguments.to, "--to", expand(arguments.inputs), "model")
    ranking = _ranking(arguments, model, settings) if arguments.inputs else None
    chosen = stated_cutoff(settings, model.preset)
    if ranking and settings.cutoff is None:
        chosen = best_cutoff(ranking, settings)
    if chosen is None:
        raise DacError(f"That cutoff depends on the scores. Name labelled rows after {arguments.model}.")
    write(printable(f"A score of {chosen} or more predicts {model.positive}.") + "\n")
    if ranking:
        write(_effect(ranking, chosen))
    if arguments.to:
        save_model(dataclasses.replace(model, cutoff=chosen), arguments.to)
    note(printable(f"Model: {arguments.to}") if arguments.to else "To keep it, name a model file with --to.")


def _ranking(arguments: argparse.Namespace, model: Model, settings: Settings) -> Ranking:
    from dac_tasks.cli.signing.labelled import scored_inputs
    from dac_tasks.rules.evidence.findings import WHOLE
    from dac_tasks.rules.metrics import ScoreCounts
    from dac_tasks.rules.scoring import Scorer

    with scored_inputs(arguments.inputs, Scorer(model), settings) as inputs:
        (ranking,) = inputs.passes.totals(
            lambda scored: [(WHOLE, ScoreCounts.of(scored[WHOLE]))],
            lambda counts: counts.rankings[counts.positive],
        ).values()
    if settings.costs and ranking.auroc is None:
        raise DacError(
            f"The rows of {inputs.names[0]} are all of one class, so one error cannot occur. Add others."
        )
    return ranking


def _effect(ranking: Ranking, chosen: float) -> str:
    is_flagged = ranking.scores >= chosen
    flagged, hits, positives = (
        ranking.rows[is_flagged].sum(),
        ranking.positives[is_flagged].sum(),
        ranking.positives.sum(),
    )
    share, precision, recall = (
        percent(part / whole if whole else None)
        for part, whole in ((flagged, ranking.rows.sum()), (hits, flagged), (hits, positives))
    )
    return f"That flags {share} of these rows, with precision {precision} and recall {recall}.\n"
