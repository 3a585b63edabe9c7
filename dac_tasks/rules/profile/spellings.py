"""An unknown value that equals exactly one known value but for case, Unicode form or spaces is that value."""

import functools
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.model import Model

INVISIBLE = "\u00ad\u200b\u2060\ufeff"  # the soft hyphen, and spaces of no width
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


def named_values(model: Model) -> dict[str, set[str]]:
    """By column, the categories that the rules name."""
    named: dict[str, set[str]] = {name: set() for name in model.description.named("categorical")}
    for condition in {condition for rule in model.rules for condition in rule.when}:
        if condition.column in named:
            named[condition.column].update(Span.of(condition).values)
    return named


def respelt_values(model: Model) -> dict[str, list[str]]:
    """By column, the rules' categories that match in any spelling."""
    named = named_values(model)
    return {
        name: sorted(named[name].intersection(spellings.unambiguous[1].to_pylist()))
        for name, spellings in Spellings.by_column(model).items()
    }


def twin_notes(model: Model) -> list[str]:
    """Names the columns in which training kept values apart that may be one value, retyped."""
    found = []
    for name, spellings in Spellings.by_column(model).items():
        twins = set(spellings.known.to_pylist()) - set(spellings.unambiguous[1].to_pylist())
        if pair := sorted(twins, key=lambda value: (fold(value), value))[:2]:
            found.append(f"{name} ({pair[0][:40]!a} and {pair[1][:40]!a})")
    title = "Values that differ only in letter case, Unicode form or spaces are kept apart"
    return [f"{title}, in {', '.join(found[:5])}. If they are one value, mend the input."] if found else []


class Spellings:
    """Of one column's known values."""

    def __init__(self, known: Iterable[str]) -> None:
        self.known = pa.array(sorted(set(known)), pa.string())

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
    def unambiguous(self) -> tuple[pa.Array, pa.Array]:
        """The folded spellings that only one known value has, and those values."""
        places = self._keys.dictionary_encode().indices.to_numpy()
        alone = np.bincount(places)[places] == 1
        return self._keys.filter(alone), self.known.filter(alone)

    def twins(self, values: pa.Array) -> pa.Array:
        """Those of these distinct values that are not known, and fold as a known one does."""
        keys = folded(values)
        if keys is values and self._keys is self.known:
            return values[:0]
        return values.filter(pc.and_not(pc.is_in(keys, self._keys), pc.is_in(values, self.known)))

    def respelt(self, column: pa.ChunkedArray) -> pa.ChunkedArray:
        """A value may then stand in a dictionary twice."""
        column = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
        return pa.chunked_array(map(self._respelt, column.chunks), column.type)

    def respelt_value(self, value: str) -> str:
        known, by_key = self._by_key
        return value if value in known else by_key.get(fold(value), value)

    @functools.cached_property
    def _by_key(self) -> tuple[set[str], dict[str, str]]:
        keys, values = (array.to_pylist() for array in self.unambiguous)
        return set(self.known.to_pylist()), dict(zip(keys, values, strict=True))

    def _respelt(self, chunk: pa.DictionaryArray) -> pa.DictionaryArray:
        keys = folded(chunk.dictionary)
        if keys is chunk.dictionary and self._keys is self.known:
            return chunk
        known_keys, values = self.unambiguous
        found = values.take(pc.index_in(keys, known_keys)).cast(chunk.dictionary.type)
        return pa.DictionaryArray.from_arrays(chunk.indices, pc.coalesce(found, chunk.dictionary), safe=False)
