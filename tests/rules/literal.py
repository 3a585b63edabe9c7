"""The algorithm as the paper tells it, with a real tree and no care for speed: the tests' reference."""

import math
from collections import Counter
from fractions import Fraction


def gini(counts):
    return 1 - sum(Fraction(count, counts.total()) ** 2 for count in counts.values())


class Node:
    def __init__(self):
        self.counts, self.children = Counter(), {}


def literal_rules(rows, labels, settings):
    """Rows are tuples of values, None for missing. Gives {(items, label): (support, confidence, chi2)}."""
    transactions = [{item for item in enumerate(row) if item[1] is not None} for row in rows]
    min_count = math.ceil(Fraction(str(settings.min_support)) * len(rows))

    def holding(items):
        return [row for row, transaction in enumerate(transactions) if transaction.issuperset(items)]

    gains = {}
    for item in set().union(*transactions):
        counts = Counter(labels[row] for row in holding([item]))
        gain = Fraction(counts.total(), len(rows)) * (gini(Counter(labels)) - gini(counts))
        if counts.total() >= min_count and gain > 0:
            gains[item] = gain
    order = sorted(gains, key=lambda item: (-gains[item], item))

    root = Node()
    for transaction, label in zip(transactions, labels, strict=True):
        node = root
        node.counts[label] += 1
        for item in (item for item in order if item in transaction):
            node = node.children.setdefault(item, Node())
            node.counts[label] += 1

    def make_rule(node, path):
        label = max(sorted(node.counts), key=node.counts.get)
        matched = set(holding(path))
        observed = Counter((row in matched, labels[row] == label) for row in range(len(rows)))
        chi2 = 0
        for inside in (True, False):
            for right in (True, False):
                across = observed[inside, True] + observed[inside, False]
                expected = Fraction(across * (observed[True, right] + observed[False, right]), len(rows))
                chi2 += (observed[inside, right] - expected) ** 2 / expected if expected else 0
        correct = observed[True, True]
        confidence = Fraction(correct, len(matched))
        if correct < min_count or confidence < Fraction(str(settings.min_confidence)):
            return []
        if float(chi2) < settings.min_chi2:
            return []
        return [(path, label, (correct / len(rows), float(confidence), float(chi2)))]

    def visit(node, parent, path):
        if gini(node.counts) >= gini(parent.counts) or max(node.counts.values()) < min_count:
            return []
        if gini(node.counts) == 0 or len(path) == settings.max_length:
            return make_rule(node, path)
        below = [rule for item, child in node.children.items() for rule in visit(child, node, [*path, item])]
        return below or make_rule(node, path)

    rules = [rule for item, child in root.children.items() for rule in visit(child, root, [item])]
    if settings.coverage:
        uncovered, kept = set(range(len(rows))), []
        for rule in sorted(rules, key=lambda rule: (-rule[2][1], -rule[2][0], [*map(order.index, rule[0])])):
            if any(labels[row] == rule[1] for row in uncovered.intersection(holding(rule[0]))):
                kept.append(rule)
                uncovered -= set(holding(rule[0]))
        rules = kept
    return {(frozenset(path), label): figures for path, label, figures in rules}


def meets(condition, row):
    value = row[condition.column]
    if condition.operator in ("in", "not in"):
        return (value in condition.value) == (condition.operator == "in")
    if value is None or condition.operator == "missing":
        return value is None and condition.operator == "missing"
    if condition.operator == "=":
        return value == condition.value
    return (value <= condition.value) == (condition.operator == "<=")


def literal_scores(model, row):
    fired = [rule for rule in model.rules if all(meets(condition, row) for condition in rule.when)]
    by_class = [[rule for rule in fired if rule.label == label] for label in model.classes]
    if model.preset == "scorecard":
        totals = [sum(rule.points for rule in rules) for rules in by_class]
        shares = [math.exp(base + total) for base, total in zip(model.base, totals, strict=True)]
    elif not fired:
        shares = model.base
    else:
        combine = {"max": max, "min": min, "mean": lambda values: sum(values) / len(values)}[model.vote]
        votes = [
            combine([r.confidence if model.measure == "confidence" else 1 - r.support for r in rules])
            if rules
            else None
            for rules in by_class
        ]
        left = math.prod(1 - vote for vote in votes if vote is not None)
        shares = [left / votes.count(None) if vote is None else vote for vote in votes]
    return [share / sum(shares) for share in shares]
