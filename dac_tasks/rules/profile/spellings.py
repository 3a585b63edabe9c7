"""
An unknown value that equals exactly one known value but for case, Unicode form or spaces is that value.
So is another way to write a flag's two values.
"""

import functools
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.model import Model

INVISIBLE = "\u00ad\u200b\u2060\ufeff"  # the soft hyphen, and spaces of no width
_FLAGS = (("0", "false", "no", "n", "f"), ("1", "true", "yes", "y", "t"))
_SMALL_DECIMAL = re.compile(r"-?\d(\.\d+)?E-\d\d?")  # as release 0.2.0 read a decimal's 0.0000000000
_WITHOUT_INVISIBLE = str.maketrans("", "", INVISIBLE)


def fold(text: str) -> str:
    """Unicode's caseless compatibility matching (the Standard, section 3.13), with runs of spaces as one."""
    if text.isascii() and text.isprintable() and " " not in text:
        return text.lower()
    caseless = unicodedata.normalize("NFKC", unicodedata.normalize("NFKD", text).casefold()).casefold()
    composed = unicodedata.normalize("NFKC", caseless.translate(_WITHOUT_INVISIBLE))
    return re.sub(r"[\t-\r \x85\u1680\u2028\u2029]+", " ", composed).strip(" ")


def folded(texts: pa.Array) -> pa.Array:
    """`fold`, for distinct values. They are given back as they are if none changes."""
    data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    has_odd_bytes = len(data) and (data.min() <= 32 or data.max() > 127)
    if not has_odd_bytes and not (data - np.uint8(ord("A")) < 26).any():
        return texts
    lower = pc.ascii_lower(texts)
    if not has_odd_bytes:
        return lower
    odd = pc.match_substring_regex(texts, r"[^ -~]|  |^ | $")
    return pc.replace_with_mask(lower, odd, pa.array(map(fold, texts.filter(odd).to_pylist()), texts.type))


def has_stops(texts: pa.Array) -> bool:
    data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)  # most ids have no stop anywhere
    return bool((data == ord(".")).any() and pc.any(pc.ends_with(texts, ".")).as_py())


def named_values(model: Model) -> dict[str, set[str]]:
    """By column, the categories that the rules name."""
    named: dict[str, set[str]] = {name: set() for name in model.description.named("categorical")}
    for condition in {condition for rule in model.rules for condition in rule.when}:
        if condition.column in named:
            named[condition.column].update(Span.of(condition).values)
    return named


def respelt_values(model: Model) -> dict[str, dict[str, str]]:
    """By column, the texts that match a rule's category in any spelling, each with that category."""
    named, found = named_values(model), {}
    for name, spellings in Spellings.by_column(model).items():
        pairs = {value: value for value in spellings.unambiguous[1].to_pylist()} | spellings.aliases
        found[name] = {text: value for text, value in sorted(pairs.items()) if value in named[name]}
    return found


def twin_notes(model: Model) -> list[str]:
    """Names the columns in which training kept values apart that may be one value, retyped."""
    found, named = [], named_values(model)
    for name, profile in model.profile.items():
        alike: dict[str, list[str]] = {}
        for value in sorted({*named.get(name, ()), *profile.common, *profile.apart}):
            alike.setdefault(fold(value).removesuffix("."), []).append(value)
        if pair := next((values for _, values in sorted(alike.items()) if len(values) > 1), None):
            found.append(f"{name} ({pair[0][:40]!a} and {pair[1][:40]!a})")
    title = "Values that differ only in letter case, Unicode form, spaces or a full stop are kept apart"
    remedy = "If they are one value, mend the input, or the rule that you have edited."
    return [f"{title}, in {', '.join(found[:5])}. {remedy}"] if found else []


class Spellings:
    """Of one column's known values."""

    def __init__(self, known: Iterable[str]) -> None:
        self.values = set(known)
        self.known = pa.array(sorted(self.values), pa.string())

    @classmethod
    def by_column(cls, model: Model) -> dict[str, "Spellings"]:
        """Without a profile, a model cannot tell which values training saw apart, and respells none."""
        named, profile = named_values(model), model.profile
        columns = [name for name in model.columns if name in named and name in model.description.fields]
        return {
            name: cls([*named[name], *profile[name].common, *profile[name].apart])
            for name in columns
            if name in profile
        }

    @functools.cached_property
    def _keys(self) -> pa.Array:
        return folded(self.known)

    @functools.cached_property
    def aliases(self) -> dict[str, str]:
        """Folded texts that stand for a known value, and are no spelling of it."""
        small = self.known.filter(pc.match_substring(self.known, "E-")).to_pylist()
        found = {f"{Decimal(one).normalize():f}": one for one in small if _SMALL_DECIMAL.fullmatch(one)}
        values = self.known.to_pylist() if len(self.known) == 2 else []
        sides = [[value for value in values if fold(value) in words] for words in _FLAGS]
        if all(sides):
            found = {word: value for words, (value,) in zip(_FLAGS, sides, strict=True) for word in words}
        return {text: value for text, value in found.items() if self._keys.index(text).as_py() < 0}

    @functools.cached_property
    def unambiguous(self) -> tuple[pa.Array, pa.Array]:
        """The folded spellings that only one known value has, then the aliases, and those values."""
        places = self._keys.dictionary_encode().indices.to_numpy()
        alone = np.bincount(places)[places] == 1
        keys, values = (pa.array(list(line), pa.string()) for line in (self.aliases, self.aliases.values()))
        return (
            pa.concat_arrays([self._keys.filter(alone), keys]),
            pa.concat_arrays([self.known.filter(alone), values]),
        )

    def twins(self, values: pa.Array) -> pa.Array:
        """Those of these distinct values that are not known, and fold as a known one does or add a stop."""
        keys = folded(values)
        if has_stops(keys):
            keys = pc.if_else(pc.is_in(keys, self._keys), keys, pc.utf8_rtrim(keys, "."))
        if keys is values and self._keys is self.known:
            return values[:0]
        return values.filter(pc.and_not(pc.is_in(keys, self._keys), pc.is_in(values, self.known)))

    def respelt(self, column: pa.ChunkedArray) -> pa.ChunkedArray:
        """A value may then stand in a dictionary twice."""
        column = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
        return pa.chunked_array(map(self._respelt, column.chunks), column.type)

    def respelt_value(self, value: str) -> str:
        return value if value in self.values else self._by_key.get(fold(value), value)

    @functools.cached_property
    def _by_key(self) -> dict[str, str]:
        keys, values = (array.to_pylist() for array in self.unambiguous)
        return dict(zip(keys, values, strict=True))

    def _respelt(self, chunk: pa.DictionaryArray) -> pa.DictionaryArray:
        keys = folded(chunk.dictionary)
        if keys is chunk.dictionary and self._keys is self.known and not self.aliases:
            return chunk
        known_keys, values = self.unambiguous
        found = values.take(pc.index_in(keys, known_keys)).cast(chunk.dictionary.type)
        return pa.DictionaryArray.from_arrays(chunk.indices, pc.coalesce(found, chunk.dictionary), safe=False)
