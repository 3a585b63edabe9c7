"""What `dac evaluate` and `dac report` share: their flags, and the way to their figures."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from dac_tasks.cli.model_arguments import add_file_settings, add_inputs, add_model, add_scale, chosen_model
from dac_tasks.cli.options import add_settings, location, settings_from
from dac_tasks.errors import DacError

if TYPE_CHECKING:
    from dac_tasks.cli.signing.labelled import Watch
    from dac_tasks.rules.model import Model
    from dac_tasks.rules.scoring import Scorer

AS_IN_TRAINING = "Default: as in training, if it is there."


def add_labelled_inputs(parser: argparse.ArgumentParser, count: str = "+") -> None:
    add_model(parser)
    add_inputs(parser, count)
    add = parser.add_argument
    add("--label", metavar="COLUMN", help="The label column, by name or position. Default: as in training.")
    add("--weight", metavar="COLUMN", help=f"The column of the rows' weights. {AS_IN_TRAINING}")
    add_file_settings(parser)


def add_examination(parser: argparse.ArgumentParser) -> None:
    add_labelled_inputs(parser)
    add_scale(parser)
    add_settings(parser, ["by"])
    add = parser.add_argument
    add(
        "--order-by",
        metavar="COLUMN",
        help=f"Give figures by period of this date or number. {AS_IN_TRAINING}",
    )
    add("--group", metavar="COLUMN", help=f"Rows that belong together, for the intervals. {AS_IN_TRAINING}")
    add(
        "--weight-type",
        metavar="frequency|sampling",
        help="For the intervals: whether weights count rows. Default: as in training, else sampling.",
    )
    add("--baseline", type=location, metavar="MODEL", help="Another model, to compare with on the same rows.")


def examined(arguments: argparse.Namespace, scorer: Scorer, watch: Watch | None = None) -> dict[str, Any]:
    from dac_tasks.cli.signing.labelled import BASELINE, scored_inputs
    from dac_tasks.rules.evidence.findings import WHOLE, examine
    from dac_tasks.rules.evidence.intervals import gain_interval

    model, settings = scorer.model, settings_from(arguments)
    baseline = _baseline(arguments, model) if arguments.baseline else None
    with scored_inputs(arguments.inputs, scorer, settings, baseline, watch) as inputs:
        evidence, measured, gains = examine(inputs.passes, model, inputs.slicing, pairs=[(WHOLE, BASELINE)])
    compared = None
    for gain in gains.values():
        compared = {
            name: measured[BASELINE].figures[name] for name in ("auroc", "auroc_interval", "log_loss")
        }
        compared |= {"gain": gain.auroc, "gain_interval": gain_interval(gain.auroc, gain.auroc_error)}
        compared |= {"model": str(arguments.baseline)}
    head = {**model.size._asdict(), "positive": model.positive, "malformed": inputs.malformed}
    return head | evidence | {"inputs": inputs.names, "baseline": compared}


def _baseline(arguments: argparse.Namespace, model: Model) -> Model:
    from dac_tasks.stages.guarding.baseline import check_scores

    baseline = chosen_model(argparse.Namespace(), arguments.baseline)
    try:
        check_scores(baseline, model.description, model.classes)
    except DacError as error:
        raise DacError(
            f"{arguments.baseline} cannot be the baseline of {arguments.model}: "
            f"{str(error).replace('this day', 'that model')}. Swap the two, or evaluate each alone."
        ) from None
    return baseline
