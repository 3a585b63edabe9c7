"""
Respelt values in SQL. No two engines agree on letter case or Unicode forms, so the query folds by a table of
its own. What that cannot do (ß for ss, an accent as a second character) is listed whole.
"""

import functools
import re
from collections.abc import Iterable

from dac_tasks.export.spellings import forms
from dac_tasks.rules.profile.spellings import fold

_BASIC_PLANE = 0x10000  # a cap: beyond it lie hundreds of ornamental forms of each letter


@functools.cache
def _folds() -> dict[str, str]:
    """The characters that fold to another one, or to none."""
    characters = (chr(point) for point in range(1, _BASIC_PLANE) if not 0xD800 <= point < 0xE000)
    folded = {character: fold(f"|{character}|")[1:-1] for character in characters}
    return {character: own for character, own in folded.items() if own != character and len(own) < 2}


class Folding:
    """Of the letters that these values have."""

    def __init__(self, values: Iterable[str]) -> None:
        letters = set("".join(form for value in values for form in forms(value)))
        wanted = {_folds().get(letter, letter) for letter in letters} | {" ", ""}
        own = {old: new for old, new in _folds().items() if new in wanted or old.isascii()}
        self._table = str.maketrans(own)
        # SQL's translate drops the characters that have no counterpart, so those come last.
        self.old, self.new = "".join(sorted(own, key=lambda old: not own[old])), "".join(own.values())

    def spellings(self, value: str) -> list[str]:
        """What the query folds the forms of a value to."""
        return sorted({re.sub(" +", " ", form.translate(self._table)).strip(" ") for form in forms(value)})
