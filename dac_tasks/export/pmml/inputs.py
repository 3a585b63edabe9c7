"""A document's fields: the columns as they are given, and the features that are read from them."""

import re
from xml.etree.ElementTree import Element

from dac_tasks.description import DATE_PARTS, RESERVED_PREFIX
from dac_tasks.errors import DacError
from dac_tasks.export.pmml.dates import DateFields
from dac_tasks.export.pmml.elements import apply, derived, element, field, given_text, replaced, trimmed
from dac_tasks.export.spellings import forms
from dac_tasks.reading.typed.values import (
    BOOLEAN_SPELLINGS,
    MISSING_MARKS,
    NUMERIC_MISSING_MARKS,
)
from dac_tasks.rules.model import Model
from dac_tasks.rules.profile.spellings import INVISIBLE, respelt_values

_SPACES = "[\\t-\\r \\u0085\\u00a0\\u1680\\u2000-\\u200a\\u2028\\u2029\\u202f\\u205f\\u3000]+"
_SOUND = RESERVED_PREFIX + "sound"


class Inputs:
    def __init__(self, model: Model) -> None:
        self._description = description = model.description
        self.columns = description.fields_of(model.columns) or description.feature_fields[:1]
        self.derived: list[Element] = []
        self.features: dict[str, str] = {}  # the field that rules test for each
        dates, respelt = {}, respelt_values(model)
        for place, name in enumerate(self.columns, 1):
            if description.fields[name] in DATE_PARTS:
                self._check_zone(name)
                dates[name] = DateFields(name, description, f"{RESERVED_PREFIX}date_{place}")
                self.derived += dates[name].fields
        for name in model.columns:
            is_numeric = description.kinds[name] == "numeric"
            if name in description.date_parts:
                column, part = description.date_parts[name]
                self._add(name, dates[column].part(part), "double" if is_numeric else "string")
            elif not is_numeric:
                self._add_category(name, respelt.get(name, {}))
            self.features[name] = name if is_numeric or name in description.date_parts else _read(name)
        self.sound = _SOUND if dates else None  # 0, or missing if a date cannot be read
        if dates:
            fewest = apply("min", 1, *(date.is_sound for date in dates.values()))
            self._add(_SOUND, apply("if", apply("greaterThan", fewest, 0), 0), "double")

    def data_fields(self) -> list[Element]:
        return list(map(self._data_field, self.columns))

    def _data_field(self, name: str) -> Element:
        if self._description.fields[name] != "numeric":
            return element("DataField", name=name, optype="categorical", dataType="string")
        cased = (form for mark in NUMERIC_MISSING_MARKS for form in (mark, mark.upper(), mark.title()))
        own = self._description.missing or ()
        marks = dict.fromkeys([*MISSING_MARKS, *cased, *own])
        values = (element("Value", value=mark, property="missing") for mark in marks)
        return element("DataField", *values, name=name, optype="continuous", dataType="double")

    def _check_zone(self, name: str) -> None:
        zone = self._description.timezone
        if zone not in (None, "UTC") and self._description.fields[name] != "date":
            raise DacError(
                f"The model reads {name} on the clock of {zone}, and PMML has no time zones. "
                "Export SQL, or train on local times without --timezone."
            )

    def _add(self, name: str, expression: Element, data_type: str = "string") -> Element:
        self.derived.append(derived(name, data_type, expression))
        return field(name)

    def _add_category(self, name: str, respelt: dict[str, str]) -> None:
        """As reading/typed/values.py reads one."""
        plain = replaced(given_text(name), "^(-?[0-9]+)[.]0$", "$1")
        text = self._add(f"{RESERVED_PREFIX}text:{name}", plain)
        marks = filter(None, self._description.missing or MISSING_MARKS)
        is_there = apply("matches", text, "^[\\s\\S]+$")
        if listed := list(marks):
            is_there = apply("and", is_there, apply("isNotIn", text, *listed))
        value = apply("if", apply("isIn", text, *BOOLEAN_SPELLINGS), apply("lowercase", text), text)
        if respelt:
            bare = replaced(apply("lowercase", text), f"[{INVISIBLE}]", "")
            key = self._add(f"{RESERVED_PREFIX}folded:{name}", trimmed(replaced(bare, _SPACES, " "), " "))
            known = self._add(f"{RESERVED_PREFIX}known:{name}", _looked_up(key, respelt))
            value = apply("if", apply("isMissing", known), value, known)
        self._add(_read(name), apply("if", is_there, value))


def _read(name: str) -> str:
    return f"{RESERVED_PREFIX}value:{name}"


def _looked_up(key: Element, values: dict[str, str]) -> Element:
    rows = (
        element("row", element("key", text=spelling), element("value", text=value))
        for text, value in values.items()
        for spelling in sorted({_folded(form) for form in forms(text)} - {""})
    )
    pair = element("FieldColumnPair", field=key.get("field"), column="key")
    return element("MapValues", pair, element("InlineTable", *rows), outputColumn="value", dataType="string")


def _folded(text: str) -> str:
    """What the document's expression makes of it."""
    visible = "".join(character for character in text.lower() if character not in INVISIBLE)
    return re.sub(_SPACES, " ", visible).strip(" ")
