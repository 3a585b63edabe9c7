"""Merges the bags' rules into one model."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from dac_tasks.description import Description
from dac_tasks.rules.model import Condition, Model, Rule
from dac_tasks.settings import CUTOFF_SETTINGS, DIRECTIONS, STARTING, Settings, specs_in


def consolidate(rules: Iterable[Rule], merge: str) -> list[Rule]:
    """One rule for each antecedent set and consequent, whatever the order in which they arrive."""
    alike: dict[tuple[frozenset[Condition], str], list[Rule]] = defaultdict(list)
    for rule in rules:
        alike[rule.identity].append(rule)
    return strongest_first(_merged(group, merge) for group in alike.values())


def strongest_first(rules: Iterable[Rule]) -> list[Rule]:
    return sorted(rules, key=lambda rule: (-(rule.chi2 or 0), -(rule.support or 0), rule.when, rule.label))


def _merged(group: list[Rule], merge: str) -> Rule:
    share = _SHARE_MERGES[merge]
    return Rule(
        when=min(rule.when for rule in group),
        label=group[0].label,
        support=share([rule.support or 0.0 for rule in group]),
        confidence=share([rule.confidence or 0.0 for rule in group]),
        chi2=(min if merge == "min" else max)(rule.chi2 or 0.0 for rule in group),
    )


def _any_of(shares: list[float]) -> float:
    # Sorted, because floating-point products depend on their order.
    return shares[0] if len(shares) == 1 else 1 - math.prod(1 - share for share in sorted(shares))


_SHARE_MERGES: dict[str, Callable[[list[float]], float]] = {"max": max, "min": min, "product": _any_of}


def voting_model(
    rules: Iterable[Rule],
    description: Description,
    classes: Sequence[str],
    positive: str,
    mined_counts: Sequence[int],
    settings: Settings,
) -> Model:
    """The paper's model, from consolidated rules and the class counts of the rows that fed the bags."""
    rows = sum(mined_counts)
    # A scorecard's budget is for `weigh` to spend, which should see every candidate.
    limit = settings.max_rules if settings.preset == "paper" else None
    # Settings that 0.1.0 lacked are left out while unset, so that a paper model stays the same file.
    later = (*DIRECTIONS, *CUTOFF_SETTINGS, "tolerance", "min_rows")
    stated = [name for name in specs_in("model") if name not in later or getattr(settings, name) is not None]
    stated = [name for name in stated if name not in STARTING]  # which are one fit's, and not the model's
    return Model(
        preset="paper",
        description=description,
        classes=tuple(classes),
        positive=positive,
        base=tuple(count / rows if rows else 1 / len(classes) for count in mined_counts),
        rules=tuple(strongest_first(rules)[:limit]),
        vote=settings.vote,
        measure=settings.measure,
        training={"rows": rows, "settings": {name: getattr(settings, name) for name in stated}},
    )
