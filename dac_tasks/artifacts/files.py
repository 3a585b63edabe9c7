"""Writes a file so that a reader sees the old one or the new one, whenever the writer dies."""

import json
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dac_tasks.description import FORMAT_VERSION
from dac_tasks.errors import DacError

if TYPE_CHECKING:
    from filelock import BaseFileLock

DRAFT_SUFFIX = ".draft"
STORE_VERSION = 1  # of manifests, summaries and publication records; a plan has its description's


def write_atomically(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}{DRAFT_SUFFIX}")
    try:
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def file_lock(path: Path) -> "BaseFileLock":
    """A lock that the system drops when its holder dies."""
    from filelock import FileLock  # here, because executors import this module and take no locks

    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path)


def remove_drafts(folder: Path) -> None:
    """Only for a caller that holds the folder's lock: any draft there is then a dead writer's."""
    for draft in folder.glob(f".*{DRAFT_SUFFIX}"):
        draft.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    write_atomically(path, json.dumps(value, indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_versioned(path: Path, value: dict[str, Any], version: int = STORE_VERSION) -> None:
    write_json(path, {"version": version, **value})


def read_versioned(path: Path) -> dict[str, Any]:
    try:
        stored = read_json(path)
        version = stored.pop("version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DacError(f"{path} is damaged. Remove it, and run the stage that wrote it again.") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise DacError(
            f"{path} has format version {version}, and this DAC reads up to version {FORMAT_VERSION}. "
            "Upgrade DAC."
        )
    return stored
