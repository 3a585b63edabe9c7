"""What a column's name says of it. Names are hints in English; the values have the last word."""

from dac_tasks.reading.names import is_id_name, words_of

_KEY_WORDS = "id uid uuid guid key pk ref reference serial number num no nr hash row record"
_ENTITY_WORDS = "customer client user account member patient order invoice ticket session transaction"
_CODE_WORDS = "id uid code zip zipcode postcode postal plz sku mcc naics isin ean upc"
_QUANTITY_WORDS = (
    "age year years yr month months week weeks weekday day days hour hours minute minutes second seconds ms "
    "salary salaries income wage wages pay price cost amount balance revenue spend fee debt limit budget "
    "total value gain loss count counts qty quantity size length width height weight area distance duration "
    "tenure score rate rating rank level points temperature speed volume bytes population time"
)
_TIME_WORDS = "date datetime time timestamp ts dt epoch created updated at on day"


def suggests_key(name: str) -> bool:
    words = words_of(name)
    return is_id_name(name) or bool(words and words[-1] in f"{_KEY_WORDS} {_ENTITY_WORDS}".split())


def suggests_code(name: str) -> bool:
    words = [word for word in words_of(name) if not word.isdecimal()]
    return bool(words) and words[-1] in _CODE_WORDS.split()


def suggests_quantity(name: str) -> bool:
    words = words_of(name)
    counts = len(words) > 1 and words[0] in ("n", "num", "number")
    return not suggests_code(name) and (counts or not set(_QUANTITY_WORDS.split()).isdisjoint(words))


def suggests_time(name: str) -> bool:
    return not suggests_code(name) and not set(_TIME_WORDS.split()).isdisjoint(words_of(name))


def suggests_date(name: str) -> bool:
    """Unlike `wait_time` or `orders_on_day`, which may well hold 46,000."""
    words = words_of(name)
    return "date" in words or (len(words) > 1 and words[-1] in ("at", "on")) or words[-1:] == ["timestamp"]
