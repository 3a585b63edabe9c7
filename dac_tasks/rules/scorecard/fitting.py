"""Fits a scorecard."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
import dataclasses

import numpy as np
import pyarrow as pa

from dac_tasks.rules.encoding import compact
from dac_tasks.rules.model import Model
from dac_tasks.rules.scorecard.budget.pruning import pruned, without_negligible
from dac_tasks.rules.scorecard.data.shards import LocalShard, LocalShards, Rows, Shards, shard_bounds
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.vocabulary import learn_vocabulary
from dac_tasks.rules.scorecard.schedule import learn
from dac_tasks.rules.scorecard.writing import written_out
from dac_tasks.settings import Settings

VALUES = 250_000
CROSSED = 250_000
CAP = 1.2

def fit_scorecard(rows, labels, ids, keep_rates, blank, settings, report=lambda _: None):
    if len(blank.classes) == 2 and blank.classes.index(blank.positive) == 0:
        labels = 1 - labels
    def read(start, end):
        return Rows(compact(rows.slice(start, end - start)), labels[start:end], ids[start:end])
    with ThreadPoolExecutor(2) as threads:
        shards = LocalShards([LocalShard(functools.partial(read, *b)) for b in shard_bounds(len(ids))], 2**30, threads, 2)
        class_rows = np.bincount(labels, minlength=len(blank.classes))
        vocabulary = learn_vocabulary(shards, blank.description, class_rows, VALUES, settings.seed)
        table = Table(shards, vocabulary, class_rows, settings.seed)
        report("table")
        from dac_tasks.rules.scorecard.learner import Limits
        learner, _ = learn(table, Limits(min(settings.max_length or 4, 8), settings.max_length or 8, CROSSED, int(50_000 * CAP)), report)
        report("learnt")
        card = without_negligible(learner)
        report(len(card.worth))
        if settings.rule_limit <= 2000 and len(card.worth) > settings.rule_limit:
            from dac_tasks.rules.scorecard.budget.selection import selected
            loss = selected(learner.loss, settings.rule_limit, settings.max_length or 8)
            return written_out(loss.design, loss.points, keep_rates, blank)
        card = pruned(card, learner.loss, settings.rule_limit)
        report("pruned")
        return written_out(card.loss.design, card.loss.points + card.novelty, keep_rates, blank)
