"""The ways of writing a value that an export lists, as no engine folds text as the scorer does."""

import unicodedata

from dac_tasks.rules.profile.spellings import fold


def forms(value: str) -> set[str]:
    cased = {value, value.upper(), value.lower(), value.title(), fold(value)}
    written = {unicodedata.normalize(form, text) for text in cased for form in ("NFC", "NFD")} | cased
    return {text for text in written if fold(text) == fold(value)}
