"""The rules of each bag, as Parquet, and the names of the models that are made from them."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.artifacts.pieces import read_piece, write_piece
from dac_tasks.artifacts.store import Written
from dac_tasks.rules.model import Condition, Rule
from dac_tasks.storage import Location

ALL_ROWS = -1  # as a held-out fold: none, which gives the model to publish
FRESH_MODEL = "fresh-0.json"  # in a run that starts from a model: a fresh fit without the first fold
SCHEMA = pa.schema(
    {
        "held_out": pa.int8(),
        "columns": pa.list_(pa.string()),
        "values": pa.list_(pa.string()),
        "label": pa.string(),
        "support": pa.float64(),
        "confidence": pa.float64(),
        "chi2": pa.float64(),
    }
)


def held_out_folds(folds: int) -> list[int]:
    """One for each model of a run."""
    return [ALL_ROWS, *range(folds)]


def model_name(held_out: int) -> str:
    return "model.json" if held_out == ALL_ROWS else f"fold-{held_out}.json"


def write_bag_rules(path: Location, rules_by_held_out: Mapping[int, list[Rule]]) -> Written:
    records = [
        rule._asdict()
        | {
            "held_out": held_out,
            "columns": [condition.column for condition in rule.when],
            "values": list(map(_value, rule.when)),
        }
        for held_out, rules in rules_by_held_out.items()
        for rule in rules
    ]
    return write_piece(path, pa.Table.from_pylist(records, SCHEMA))


def _value(condition: Condition) -> object:
    if condition.operator != "=":
        raise ValueError(f"A bag holds mined rules, which test single values, and not {condition}.")
    return condition.value


def read_bag_rules(path: Location, held_out: int) -> list[Rule]:
    stored = read_piece(path)
    return [
        Rule(
            tuple(
                Condition(name, "=", value) for name, value in zip(row["columns"], row["values"], strict=True)
            ),
            row["label"],
            row["support"],
            row["confidence"],
            row["chi2"],
        )
        for row in stored.filter(pc.equal(stored["held_out"], held_out)).to_pylist()
    ]
