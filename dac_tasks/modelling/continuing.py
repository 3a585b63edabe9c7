"""The steps that a fit from a model takes before and after the learner, in this process or on Spark."""

import dataclasses
import itertools
from collections.abc import Callable

from dac_tasks.description import Description, Kind
from dac_tasks.modelling.starting import LIMITS, Inheritance, with_notes
from dac_tasks.rules.model import Barred, Model
from dac_tasks.rules.scorecard.keeping.seen import Memory, Probes, features_checksum, fitted_checksum
from dac_tasks.rules.scorecard.keeping.start import Start


def blank_of(blank: Model, inheritance: Inheritance) -> Model:
    """With the starting model's constraints."""
    old, settings = inheritance.model, inheritance.settings
    stated = blank.training["settings"] | {
        name: own for name in LIMITS if (own := getattr(settings, name)) is not None
    }
    barred, description = _barring(old, blank.description)
    return dataclasses.replace(
        blank,
        description=description,
        monotone=old.monotone,
        barred=barred,
        cutoff=old.cutoff if len(blank.classes) == 2 else None,
        training=blank.training | {"settings": stated},
    )


def _barring(old: Model, description: Description) -> tuple[Barred, Description]:
    """A barred column that the rows lack stays as an ignored one, so that it is still out when it returns."""

    def named(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name if name in description.kinds else old.description.field_of(name) for name in names)

    columns, alone, *pairs = map(named, (old.barred.columns, old.barred.conjunctions, *old.barred.pairs))
    absent = [
        name
        for name in dict.fromkeys(itertools.chain(columns, alone, *pairs))
        if name not in description.kinds
    ]
    barred = Barred(
        columns, alone, tuple((one, other) for one, other in pairs if one != other), old.barred.rules
    )
    fields: dict[str, Kind] = description.fields | dict.fromkeys(absent, "ignored")
    return barred, dataclasses.replace(description, fields=fields, optional=(*description.optional, *absent))


def seen_rows(old: Model, blank: Model, probes_of: Callable[[str, int], Probes], rows: int) -> range | None:
    """By its marks. `probes_of` takes a class, and the highest hash that is wanted."""
    memory = Memory.of(old)
    if not memory or memory.columns != features_checksum(blank) or memory.label not in blank.classes:
        return None
    return memory.seen_among(probes_of(memory.label, memory.limit), rows)


def start_of(inheritance: Inheritance, seen: range | None, rows: int) -> Start | None:
    """None where there is nothing to keep or to keep out, so that the fit is a fresh one."""
    old, most = inheritance.model, inheritance.settings.max_changes
    if not (old.rules or old.barred.rules or most is not None):
        return None
    memory = Memory.of(old)
    is_fitted = memory is not None and memory.fitted == fitted_checksum(old) and not inheritance.is_altered
    return Start(old, is_fitted, seen, rows, most)


def finished(model: Model, start: Start | None) -> Model:
    """With the notes of altered rules, and a record of the rows that were new."""
    if start is None:
        return model
    seen = None if start.seen is None else [start.seen.start, start.seen.stop]
    training = {name: own for name, own in model.training.items() if name != "held_out"}
    training["continued"] = {"rows": start.rows, "seen": seen, "held_out": model.training["held_out"]}
    return dataclasses.replace(with_notes(model, start.model), training=training)
