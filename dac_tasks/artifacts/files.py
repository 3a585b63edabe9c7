"""JSON files, with a format version or without."""

import json
from typing import Any

from dac_tasks.description import FORMAT_VERSION
from dac_tasks.errors import DacError
from dac_tasks.storage import Location

STORE_VERSION = 1  # of receipts, summaries and publication records, which 0.1.0 can still read


def json_bytes(value: Any) -> bytes:
    return (json.dumps(value, indent=1, ensure_ascii=False) + "\n").encode()


def write_json(path: Location, value: Any) -> None:
    path.write_bytes(json_bytes(value))


def read_json(path: Location) -> Any:
    return json.loads(path.read_text())


def edited_text(path: Location, data: bytes) -> str:
    """Windows editors add byte-order marks, and PowerShell writes UTF-16."""
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DacError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None


def write_versioned(path: Location, value: dict[str, Any], version: int = STORE_VERSION) -> None:
    write_json(path, {"version": version, **value})


def read_versioned(path: Location, failed: bytes | None = None) -> dict[str, Any] | None:
    """None if there is no such file. `failed` is what the last try has read."""
    try:
        data = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    try:
        stored = json.loads(data)
        version = stored.pop("version")
    except (ValueError, KeyError, TypeError, AttributeError):
        if data != failed:  # a bucket can cut short a file that is replaced twice during one read
            return read_versioned(path, data)
        raise DacError(f"{path} is damaged. Remove it, and run the stage that wrote it again.") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise DacError(
            f"{path} has format version {version}, and this DAC reads up to version {FORMAT_VERSION}. "
            "Upgrade DAC."
        )
    return stored
