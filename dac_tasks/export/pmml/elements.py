"""PMML's elements and expressions, as Python values."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

from dac_tasks.errors import DacError
from dac_tasks.reading.typed.values import TRIMMED_CHARACTERS
from dac_tasks.rules.conditions.spans import number_text

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def element(tag: str, *children: Element, text: str | None = None, **attributes: Any) -> Element:
    values = {name: _text(value) for name, value in attributes.items()}
    made = Element(tag, values)
    made.extend(children)
    made.text = None if text is None else _text(text)
    return made


def _text(value: str | float) -> str:
    if not isinstance(value, str):
        return number_text(value)
    if _NOT_XML.search(value):
        raise DacError(
            f"{value!a} holds a control character, which XML cannot express. "
            "Take its rules out of the model, or export SQL."
        )
    return value


def field(name: str) -> Element:
    return element("FieldRef", field=name)


def apply(function: str, *arguments: Element | str | float) -> Element:
    """Texts and numbers become constants."""
    return element("Apply", *map(_expression, arguments), function=function)


def _expression(argument: Element | str | float) -> Element:
    if isinstance(argument, Element):
        return argument
    return element(
        "Constant", text=_text(argument), dataType="string" if isinstance(argument, str) else "double"
    )


def derived(name: str, data_type: str, expression: Element) -> Element:
    optype = "categorical" if data_type == "string" else "continuous"
    return element("DerivedField", expression, name=name, optype=optype, dataType=data_type)


def replaced(text: Element, pattern: str, replacement: str) -> Element:
    """Engines trim a constant, and take an empty one for missing; a group that matches nothing is neither."""
    nothing = f"${re.compile(pattern).groups + 1}"
    return apply("replace", text, f"(?:{pattern})()", nothing + replacement.replace(" ", " " + nothing))


def trimmed(text: Element, characters: str) -> Element:
    listed = "".join(f"\\u{ord(character):04x}" for character in characters)
    return replaced(text, f"^[{listed}]+|[{listed}]+$", "")


def given_text(name: str) -> Element:
    """Trimmed, and empty if it is missing: JPMML refuses to pass a missing value to most functions."""
    return trimmed(apply("if", apply("isMissing", field(name)), "\u00a0", field(name)), TRIMMED_CHARACTERS)


def lines_of(node: Element, depth: int = 0) -> Iterator[str]:
    """Text goes into CDATA sections, as pypmml loses the start of any that its parser delivers in pieces."""
    margin = " " * depth
    start = node.tag + "".join(f" {name}={quoteattr(value)}" for name, value in node.items())
    if node.text is not None:
        text = node.text.replace("]]>", "]]]]><![CDATA[>").replace("\r", "]]>&#13;<![CDATA[")
        yield f"{margin}<{start}><![CDATA[{text}]]></{node.tag}>\n"
    elif len(node):
        yield f"{margin}<{start}>\n"
        for child in node:
            yield from lines_of(child, depth + 1)
        yield f"{margin}</{node.tag}>\n"
    else:
        yield f"{margin}<{start}/>\n"
