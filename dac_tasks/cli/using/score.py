"""`dac score`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING

from dac_tasks.cli.model_arguments import (
    Part,
    add_file_settings,
    add_inputs,
    add_model,
    add_scale,
    chosen_model,
    opened,
)
from dac_tasks.cli.options import Commands, add_command, settings_from
from dac_tasks.cli.output import FORMULA_PATTERN, HARMLESS_PATTERN, counted, csv_text, note, progress, write
from dac_tasks.settings import REASONS_HELP

if TYPE_CHECKING:
    import pyarrow as pa

    from dac_tasks.modelling.scoring_files import ScoredChunk
    from dac_tasks.rules.review.reasons import Reasons
    from dac_tasks.rules.scoring import Scorer


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "score",
        score,
        "Write each row's score as CSV to standard output, in input order.",
        "dac score churn.json customers.csv --keep email > scores.csv",
    )
    add_model(parser)
    add_inputs(parser)
    parser.add_argument(
        "--keep",
        action="append",
        default=[],
        metavar="COLUMNS",
        help="Columns to copy beside the ids, by name or position, comma-separated.",
    )
    parser.add_argument(
        "--verbatim",
        action="store_true",
        help="Put no apostrophe before text that a spreadsheet would take for a formula.",
    )
    parser.add_argument("--reasons", type=int, default=0, metavar="N", help=REASONS_HELP)
    add_scale(parser)
    add_file_settings(parser)


def score(arguments: argparse.Namespace) -> None:
    from dac_tasks.modelling.scoring_files import scored_schema
    from dac_tasks.reading.names import find_columns
    from dac_tasks.rules.review.reasons import Reasons, check_reasons
    from dac_tasks.rules.scoring import Scorer

    settings, model = settings_from(arguments), chosen_model(arguments)
    check_reasons(model, arguments.reasons, arguments.model)
    scorer = Scorer(model)
    reasons = Reasons(scorer, arguments.reasons) if arguments.reasons else None
    with progress("Scoring", streaming=True) as show, opened(arguments.inputs, model, settings) as inputs:
        parts = [part for given in inputs for part in given.parts]
        ids = [name for part in parts for name in part.layout.id_columns]
        asked = find_columns(",".join(arguments.keep), "keep", parts[0].layout.all_names, parts[0].path)
        keep = list(dict.fromkeys([*ids, *asked]))
        # Built for every file first, which refuses a missing column before anything is written.
        streams = [
            [_part_scores(part, scorer, reasons, keep, asked) for part in given.parts] for given in inputs
        ]
        header = csv_text([scored_schema(model, keep, reasons).names], verbatim=arguments.verbatim)
        rows = marked = 0
        for given, own in zip(inputs, streams, strict=True):
            for table, rejected, counts in (scored for stream in own for scored in stream):
                given.count(table.num_rows - len(rejected), rejected)
                given.counts += counts
                if not arguments.verbatim:
                    table, count = _without_formulas(table)
                    marked += count
                write(header + _csv_rows(table))
                header, rows = "", rows + table.num_rows
                show(f"Scored {counted(rows, 'row')}")
        for given in inputs:
            given.say_notices(scorer)
            given.check(settings, "kept in place, with no score")
    if marked:
        note(f"An apostrophe keeps {counted(marked, 'value')} from being a formula; --verbatim omits it.")


def _part_scores(
    part: Part, scorer: Scorer, reasons: Reasons | None, keep: list[str], required: list[str]
) -> Iterator[ScoredChunk]:
    """With a column for all of `keep`: an id that only other files have stays empty."""
    import pyarrow as pa

    from dac_tasks.modelling.scoring_files import score_chunks

    present = [name for name in keep if name in part.layout.all_names or name in required]

    def widened(scored: ScoredChunk) -> ScoredChunk:
        table = scored.table
        for place, name in enumerate(keep):
            if name not in present:
                table = table.add_column(place, name, pa.nulls(table.num_rows, pa.string()))
        return scored._replace(table=table)

    return map(widened, score_chunks(part.path, part.layout, scorer, present, reasons))


def _without_formulas(table: pa.Table) -> tuple[pa.Table, int]:
    import pyarrow as pa
    import pyarrow.compute as pc

    marked = 0
    for place, column in enumerate(table.columns):
        if pa.types.is_string(column.type):
            risky = pc.match_substring_regex(column, FORMULA_PATTERN)
            if pc.any(risky).as_py():
                risky = pc.and_not(risky, pc.match_substring_regex(column, HARMLESS_PATTERN))
                safe = pc.if_else(risky, pc.binary_join_element_wise("'", column, ""), column)
                table = table.set_column(place, table.field(place), safe)
                marked += pc.sum(risky).as_py()
    return table, marked


def _csv_rows(table: pa.Table) -> str:
    import pyarrow as pa
    from pyarrow import csv

    def written(quoting: str) -> str:
        sink = pa.BufferOutputStream()
        csv.write_csv(table, sink, csv.WriteOptions(include_header=False, quoting_style=quoting))
        return str(sink.getvalue(), "utf-8")

    # Arrow quotes all text or none, and none suits `cut` and `awk`.
    try:
        return written("none")
    except pa.ArrowInvalid:
        return written("needed")
