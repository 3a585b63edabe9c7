"""`dac explain`."""

from __future__ import annotations

import argparse
import json
import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from dac_tasks.cli.model_arguments import (
    Input,
    add_file_settings,
    add_inputs,
    add_model,
    chosen_model,
    opened,
)
from dac_tasks.cli.options import Commands, add_command, settings_from
from dac_tasks.cli.output import aligned, counted, note, printable, progress, write, write_json_list
from dac_tasks.cli.reviewing.listing import with_remark
from dac_tasks.errors import DacError
from dac_tasks.rules.conditions.kinds import LISTED_VALUES, listed_texts
from dac_tasks.rules.model import Model

if TYPE_CHECKING:
    from dac_tasks.reading.typed.rows import Chunk
    from dac_tasks.rules.scoring import Scorer

FIRST_ROWS = 10

Record = dict[str, Any]


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "explain",
        explain,
        "Show the rules that match a row, and how they make its score.",
        "dac explain churn.json customers.csv --rows 3,10-12",
    )
    add_model(parser)
    add_inputs(parser, 1)
    parser.add_argument(
        "--rows",
        metavar="LIST",
        help=f"Rows from 1, without the header, like 3,10-12; or all. Default: the first {FIRST_ROWS}.",
    )
    parser.add_argument(
        "--json", action="store_true", help="Print a JSON list, in full precision, with whole sets."
    )
    add_file_settings(parser)


def explain(arguments: argparse.Namespace) -> None:
    from dac_tasks.rules.scoring import Scorer

    chosen = _ranges(arguments.rows)
    settings, model = settings_from(arguments), chosen_model(arguments)
    with progress("Explaining", streaming=True), opened(arguments.inputs, model, settings) as (given,):
        records = _records(given, Scorer(model), chosen, None if arguments.json else LISTED_VALUES)
        if arguments.json:
            write_json_list(json.dumps(record, ensure_ascii=False) for record in records)
        else:
            for record in records:
                write(_text(record, model))
        if not given.kept:
            given.check(settings, "not explained")
    rows, last = given.kept + given.rejected, max(numbers[-1] for numbers in chosen)
    if arguments.rows is None and rows > last:
        note(f"These are the first {FIRST_ROWS} rows. Choose others with --rows.")
    if arguments.rows not in (None, "all") and rows < last:
        raise DacError(f"--rows asks for row {last:,}, but {given.name} has {counted(rows, 'row')}.")


def _ranges(given: str | None) -> list[range]:
    if given is None or given == "all":
        return [range(1, sys.maxsize if given else FIRST_ROWS + 1)]
    ranges = []
    for item in given.replace(" ", "").split(","):
        found = re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", item)
        numbers = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not numbers or numbers.start < 1:
            raise DacError(f"--rows is {given!r}, but it must be all, or rows from 1 like 3,10-12.")
        ranges.append(numbers)
    return ranges


def _records(given: Input, scorer: Scorer, chosen: list[range], most: int | None) -> Iterator[Record]:
    from dac_tasks.reading.typed.rows import read_chunks

    model, last = scorer.model, max(numbers[-1] for numbers in chosen)
    for path, layout in given.parts:
        for chunk in read_chunks(
            path, layout, model.description, labelled=False, columns=model.columns, keep=layout.id_columns
        ):
            yield from _chunk_records(chunk, given.kept + given.rejected + 1, scorer, chosen, most)
            given.count(len(chunk.lines), chunk.rejected)
            if given.kept + given.rejected > last:
                return


def _chunk_records(
    chunk: Chunk, first: int, scorer: Scorer, chosen: list[range], most: int | None
) -> Iterator[Record]:
    """Malformed rows count too, so that row N is row N of `dac score`."""
    import numpy as np

    from dac_tasks.rules.review.explanation import explanations

    sound = len(chunk.lines)
    lines = np.append(chunk.lines, [row.line for row in chunk.rejected]).astype(np.int64)
    wanted = np.zeros(len(lines), bool)
    for numbers in chosen:
        wanted[max(numbers.start - first, 0) : max(numbers.stop - first, 0)] = True
    places = np.argsort(lines)[wanted]
    # Arrow forgets the length of a table with no columns, so the lines ride along.
    rows = chunk.rows.append_column("_dac_line", [chunk.lines])
    explained = explanations(scorer, rows.take(places[places < sound]), most)
    for number, place in zip((np.flatnonzero(wanted) + first).tolist(), places.tolist(), strict=True):
        kept, at = (chunk.kept, place) if place < sound else (chunk.kept_of_rejected, place - sound)
        ids = {name: kept[name][at].as_py() for name in kept.column_names}
        record: Record = {"row": number, "line": int(lines[place]), "ids": ids}
        if place < sound:
            yield record | next(explained)
        else:
            yield record | {"score": None, "malformed": chunk.rejected[at].reason}


def _text(record: Record, model: Model) -> str:
    ids = "".join(f", {name} {value}" for name, value in record["ids"].items() if value is not None)
    place = f"Row {record['row']:,} (line {record['line']:,}{ids})"
    if record["score"] is None:
        return printable(f"{place} is malformed, and has no score: {record['malformed']}") + "\n\n"
    title = f"{place}: score {record['score']:.6f} for {model.positive}, prediction {record['prediction']}"
    steps = _points_text if model.preset == "scorecard" else _vote_text
    return f"{printable(title)}\n{steps(record, model)}\n"


def _rules_text(record: Record, weight: str, heading: str, form: str) -> str:
    rows = [
        (
            format(rule[weight], form),
            rule["label"],
            with_remark(
                " and ".join(listed_texts(rule["when"])), rule.get("pinned", False), rule.get("note")
            ),
        )
        for rule in record["rules"]
    ]
    return aligned([(heading, "label", "when"), *rows], "  ") if rows else "  No rule matches.\n"


def _points_text(record: Record, model: Model) -> str:
    totals = [
        (label, *(f"{step[name]:+.6f}" for name in ("base", "points", "total")), f"{step['score']:.6f}")
        for label, step in record["classes"].items()
    ]
    return (
        _rules_text(record, "points", "points", "+.6f")
        + "  total = base + points, and score = exp(total) / the sum of exp(total) over the classes:\n"
        + aligned([("class", "base", "points", "total", "score"), *totals], "  ")
    )


def _vote_text(record: Record, model: Model) -> str:
    origins = {
        "rules": f"the {model.vote} of its rules",
        "remainder": "no rule: an equal part of the product of (1 - vote) over the classes with rules",
        "base": "the base, as no rule decides",
    }
    votes = [
        (label, f"{step['vote']:.6f}", f"{step['score']:.6f}", origins[step["from"]])
        for label, step in record["classes"].items()
    ]
    return (
        _rules_text(record, "measure", model.measure, ".6f")
        + "  score = vote / the sum of the votes:\n"
        + aligned([("class", "vote", "score", "the vote is"), *votes], "  ")
    )
