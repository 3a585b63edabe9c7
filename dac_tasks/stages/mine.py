"""
Bagged CAP-growth. One shuffle brings each bag's rows together, and one task mines the bag for every model of
the run: whole for the model to publish, and without each fold in turn.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dac_tasks.artifacts.pieces import FOLD, ID, Piece, pieces_of
from dac_tasks.artifacts.rule_files import held_out_folds, write_bag_rules
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Written
from dac_tasks.rules.encoding import class_codes, encode
from dac_tasks.rules.sampling import bag_columns, bag_count, draw_bags, sampled
from dac_tasks.stages.passes.handover import Payload, handover, received, sent
from dac_tasks.stages.workers.session import Spark
from dac_tasks.storage import Location


def mine(spark: Spark, run: Run) -> dict[str, Any]:
    folded = run.artifact("folds")
    pieces, facts = pieces_of([folded]), folded.facts
    bags = bag_count(int(np.sum(facts["mined"])), run.settings)
    with run.drafting("mine") as draft, handover(spark) as via:
        files = (
            spark.sparkContext.parallelize(pieces, len(pieces))
            .flatMap(functools.partial(_deal_to_bags, run, facts, bags, via))
            .partitionBy(bags, int)
            .mapPartitionsWithIndex(functools.partial(_mine_bag, run, facts["classes"], draft.folder))
            .collect()
        )
        return {"bags": bags, "artifacts": [str(draft.commit(files, {"bags": bags}).slot)]}


def _deal_to_bags(
    run: Run, facts: dict[str, Any], bags: int, via: Path | None, piece: Piece
) -> Iterator[tuple[int, Payload]]:
    from dac_tasks.rules.mining.shares import pack_share  # only the executors need to load Numba

    label, categorical = run.description.label, run.description.named("categorical")
    rows = piece.read([*categorical, label, ID, FOLD])
    ids, labels = rows[ID].to_numpy(), class_codes(rows[label], facts["classes"])
    columns, folds = {name: encode(rows[name]) for name in categorical}, rows[FOLD].to_numpy()
    mined = np.flatnonzero(sampled(ids, labels, facts["rates"]["mined"], run.settings.seed))
    for bag, drawn in enumerate(draw_bags(ids[mined], bags, run.settings)):
        if len(drawn):
            seen = {name: columns[name] for name in bag_columns(categorical, bag, run.settings)}
            yield bag, sent(pack_share(seen, labels, folds, mined[drawn]), via)


def _mine_bag(
    run: Run, classes: list[str], folder: Location, bag: int, shares: Iterable[tuple[int, Payload]]
) -> Iterator[Written]:
    from dac_tasks.rules.mining.ensemble import rules_of_rows
    from dac_tasks.rules.mining.shares import unpack_bag

    rules, packed = {}, (received(share) for _, share in shares)
    if first := next(packed, None):
        columns, labels, folds = unpack_bag(itertools.chain([first], packed), run.settings.min_support)
        for held_out in held_out_folds(run.fold_models):
            rules[held_out] = rules_of_rows(columns, labels, folds != held_out, classes, run.settings)
    yield write_bag_rules(folder / f"bag-{bag:05}.parquet", rules)
