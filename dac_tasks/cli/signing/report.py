"""`dac report`."""

from __future__ import annotations

import argparse
import json
import sys
from typing import TYPE_CHECKING

from dac_tasks.cli.model_arguments import check_target, chosen_model
from dac_tasks.cli.options import Commands, add_command, location
from dac_tasks.cli.output import note, printable, write
from dac_tasks.cli.signing.examining import add_examination, examined

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

    from dac_tasks.rules.metrics import Outcomes


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "report",
        report,
        "Write one page with a model, edited or not, and the evidence that labelled rows give on it.",
        "dac report churn.json march.csv --by region --to churn.html",
    )
    add_examination(parser)
    parser.add_argument(
        "--to", type=location, metavar="FILE", help="Where to write. Default: standard output."
    )
    parser.add_argument("--json", action="store_true", help="Write the page's figures as one JSON object.")
    parser.set_defaults(refuse=parser.error)


def report(arguments: argparse.Namespace) -> None:
    from dac_tasks.reading.in_memory import expand
    from dac_tasks.report.page import evidence_page
    from dac_tasks.rules.evidence.leaks import LeakSample
    from dac_tasks.rules.evidence.rule_checks import RuleChecks
    from dac_tasks.rules.evidence.stated import stated_auroc
    from dac_tasks.rules.evidence.worries import worries_of_rows
    from dac_tasks.rules.scoring import Scorer

    if not (arguments.to or arguments.json) and sys.stdout.isatty():
        arguments.refuse("the report is a page of HTML: name a file for it, as in --to report.html")
    model = chosen_model(arguments)
    if arguments.to:
        read = [*expand(arguments.inputs), arguments.model, *filter(None, [arguments.baseline])]
        check_target(arguments.to, "--to", read, "report")
    checks, sample = RuleChecks(scorer := Scorer(model)), LeakSample(model)

    def watch(rows: pa.Table, cells: np.ndarray, outcomes: Outcomes) -> None:
        checks.add(cells, outcomes)
        sample.add(rows, outcomes.labels)

    evidence, stated = examined(arguments, scorer, watch), stated_auroc(model)
    evidence |= {"held_out": stated and stated._asdict(), "rule_checks": checks.records()}
    evidence["warnings"] = worries_of_rows(model, evidence, sample.leaks())
    if arguments.json:
        text = json.dumps(evidence, ensure_ascii=False) + "\n"
    else:
        text = evidence_page(model, arguments.model.name, evidence)
    if arguments.to:
        arguments.to.write_bytes(text.encode(errors="backslashreplace"))
        note(printable(f"Report: {arguments.to}"))
    else:
        write(text)
    for line in evidence["warnings"]:
        note(printable(f"Warning: {line}"))
