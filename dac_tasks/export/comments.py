"""Users' text in an export's comments."""

import re

from dac_tasks.rules.conditions.kinds import when_listed
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.importance import remarks


def heading(model: Model, mark: str = "--") -> str:
    """The model's size, and each rule that is pinned or has a note."""
    lines = [f"A DAC {model.preset} model of {model.size}, written by `dac export`."]
    lines += [comment(f"{when_listed(rule.when)} [{said}]") for rule, said in remarks(model)]
    return "\n".join(f"{mark} {line}" for line in lines)


def comment(text: str) -> str:
    """Users' text for a comment: on one line, and with nothing that a template or a parser would act on."""
    line = "".join(character if character.isprintable() else " " for character in text)
    return re.sub(r"(?<=[${])(?=[{%#])|(?<=/)(?=\*)|(?<=\*)(?=/)", " ", line)
