"""Synthetic tables with known odds, and the few steps that every scorecard test takes."""

import itertools
import operator

import numpy as np
import pyarrow as pa
from scipy.special import expit

from dac_tasks.description import Description
from dac_tasks.rules.metrics import measure
from dac_tasks.rules.mining.consolidation import voting_model
from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.shards import LocalShard, LocalShards, Rows, Totals
from dac_tasks.rules.scorecard.data.table import NO_FOLD, Table
from dac_tasks.rules.scorecard.data.terms import Clause, term_of
from dac_tasks.rules.scorecard.data.vocabulary import learn_vocabulary
from dac_tasks.rules.scorecard.fitting import fit_scorecard
from dac_tasks.rules.scorecard.points.scorecard import Sample, Scorecard
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings


def categories(values):
    return pa.array(
        [None if value is None else str(value) for value in values], pa.string()
    ).dictionary_encode()


def clicks(count, seed=0):
    """Rows, labels and true probabilities: a value, a range, a gap, and a value with a range."""
    random = np.random.default_rng(seed)
    colour, shop = random.choice(["red", "green", "blue"], count), random.integers(0, 20, count)
    age, unknown = random.integers(0, 100, count).astype(float), random.random(count) < 0.1
    known_age = np.where(unknown, np.nan, age)
    odds = (
        -1.5 + (colour == "red") + (known_age > 60) - unknown + 2.5 * ((colour == "blue") & (known_age <= 30))
    )
    columns = {
        "colour": categories(colour),
        "shop": categories(shop),
        "age": pa.array(age, mask=unknown),
        "noise": random.normal(size=count),
    }
    return pa.table(columns), (random.random(count) < expit(odds)).astype(np.int32), expit(odds)


def blank_model(rows, classes=2):
    kinds = {field.name: "numeric" if field.type == pa.float64() else "categorical" for field in rows.schema}
    names = [str(label) for label in range(classes)]
    description = Description("table", {**kinds, "label": "label"})
    return voting_model([], description, names, "1", [1] * classes, Settings())


def fit(rows, labels, classes=2, keep_rates=None, **settings):
    blank, rates = blank_model(rows, classes), keep_rates or [1.0] * classes
    return fit_scorecard(rows, np.asarray(labels), np.arange(len(labels)), rates, blank, Settings(**settings))


def readers(rows, labels, count=3):
    """One for each of `count` shards."""
    ends = np.linspace(0, len(labels), count + 1).astype(int)
    parts = [Rows(rows[a:b], np.asarray(labels[a:b]), np.arange(a, b)) for a, b in itertools.pairwise(ends)]
    return [lambda part=part: part for part in parts]


def shards_of(rows, labels, count=3, task_bytes=2**30):
    return LocalShards([LocalShard(read) for read in readers(rows, labels, count)], task_bytes)


def table_of(rows, labels, classes=2, blends=0.0, **options):
    shards = shards_of(rows, labels, **options)
    totals = Totals.of(shards, classes)
    vocabulary = learn_vocabulary(shards, blank_model(rows).description, totals, 1, 0)
    return Table(shards, vocabulary, totals, 0, blends)


def random_clauses(table, count, random):
    """The bases, and rules of one to three random terms of every kind."""
    starts, clauses = table.vocabulary.starts, [Clause(margin, ()) for margin in range(table.margins)]

    def term(column):
        start, end = starts[column : column + 2].tolist()
        if table.vocabulary.numeric[column]:
            low, high = sorted(random.choice(np.arange(start + 1, end - 1), 2, replace=False).tolist())
            return [(start, high), (low, end - 1), (low, high), (end - 1, end)][random.integers(4)]
        return term_of(random.choice(np.arange(start, end), random.integers(1, end - start), replace=False))

    while len(clauses) < table.margins + count:
        columns = random.choice(table.columns, random.integers(1, 4), replace=False)
        clauses.append(Clause(int(random.integers(table.margins)), tuple(sorted(map(term, columns)))))
    return clauses


def literal_matrix(clauses, table, rows):
    """(clauses, rows), from the rows' own values and the conditions as they are written."""
    frame, matrix = rows.to_pandas(), np.ones((len(clauses), rows.num_rows))
    tests = {
        "=": operator.eq,
        "<=": operator.le,
        ">": operator.gt,
        "missing": lambda held, _: held.isna(),
        "in": lambda held, values: held.isin(values) | (held.isna() & (None in values)),
        "not in": lambda held, values: ~tests["in"](held, values),
    }
    for line, clause in zip(matrix, clauses, strict=True):
        for term in clause.when:
            for column, test, value in table.terms.conditions(term):
                line *= tests[test](frame[column], value).to_numpy()
    return matrix


def card_of(table, clauses, points, fold=NO_FOLD):
    return Scorecard.of(
        table, Sample(table.encoder, table.rate_totals, fold), Clauses.of(table.terms, clauses), points
    )


def for_each_row(table, line_of):
    """In the order of the given rows. A shard has its own, and each row's draws tell which it is."""

    def send(shard):
        rows = table.encoder(shard)
        return lambda _: np.stack([rows.held_out_draws, rows.sample_draws, line_of(shard)])

    *draws, line = np.hstack(table.shards.exchange(send, lambda _, own: own, 1)[0])
    given = [uniform(np.arange(len(line)), 0, name).astype(np.float32) for name in ("held out", "sample")]
    return line[np.lexsort(draws)][np.argsort(np.lexsort(given))]


def scores(model, rows):
    return Scorer(model).scores(rows)


def auroc(model, rows, labels):
    return measure(scores(model, rows), labels, 1)["auroc"]
