"""The classes of a label column, and which one a score refers to."""

from collections.abc import Collection, Mapping

from dac_tasks.errors import DacError
from dac_tasks.reading.limits import MAX_CLASSES
from dac_tasks.reading.names import listing
from dac_tasks.reading.typed.values import category, class_name
from dac_tasks.settings import Settings

_YES = ("1", "+1", "yes", "y", "true", "t", "positive", "pos", "+")
_NO = ("0", "-1", "no", "n", "false", "f", "negative", "neg", "-")
LEVEL = 0.02  # a cap: sums of weights that differ by less were made equal, and then rounded


def check_class_count(classes: int, rows: int, source: str) -> None:
    if classes > MAX_CLASSES:
        raise DacError(
            f"{source} has at least {classes:,} different labels in {rows:,} rows, and the limit is "
            f"{MAX_CLASSES:,} classes. DAC predicts classes, not quantities: "
            "check --label, or group the values."
        )


def choose_classes(
    counts: Mapping[str, int], settings: Settings, source: str, weights: Mapping[str, float] | None = None
) -> tuple[tuple[str, ...], str]:
    """The classes in sorted order, and the positive one. `weights` are the classes' sums, if any."""
    classes = tuple(sorted(name for name, count in counts.items() if count))
    if len(classes) < 2:
        found = f"only one class, {classes[0]!r}" if classes else "no labelled rows"
        raise DacError(f"{source} has {found}. Training needs rows of two classes or more: check --label.")
    check_class_count(len(classes), sum(counts.values()), source)
    if weights is not None and sum(weight > 0 for weight in weights.values()) < 2:
        raise DacError(
            f"{source} has at most one class whose weights are not all zero. "
            "Training needs two: check --weight."
        )
    if settings.positive is not None:
        positive = class_name(category(settings.positive, ("",)) or "")
        if positive not in classes:
            raise DacError(
                f"--positive is {settings.positive!r}, but the classes of {source} are {listing(classes)}. "
                "Name one of them."
            )
        return classes, positive
    if affirming := affirming_class(classes):
        return classes, affirming
    sums = sorted((weights or counts)[name] for name in classes)
    # Weights that level the classes say nothing of rarity.
    are_levelled = sums[1] - sums[0] <= LEVEL * sums[1]
    return classes, min(reversed(classes), key=(counts if are_levelled else weights or counts).__getitem__)


def affirming_class(classes: Collection[str]) -> str | None:
    yes, no = ([name for name in classes if name.lower() in words] for words in (_YES, _NO))
    return yes[0] if len(yes) == len(no) == len(classes) - 1 == 1 else None
