"""
Artifacts, and how one becomes visible.

An artifact has a slot, `artifacts/STAGE/KEY`. A writer fills a draft folder of its own there. It then moves
the files into a folder named by their digest and swaps the slot's manifest, which alone says what exists.
So a kill at any moment leaves the old artifact or the new one, and two writers of the same content
replace each file with its equal, under the feet of any reader.
"""

import datetime
import hashlib
import json
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dac_tasks.artifacts.files import file_lock, read_versioned, remove_drafts, write_versioned

MANIFEST = "manifest.json"


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


class Written(NamedTuple):
    name: str
    size: int
    sha256: str
    rows: int | None = None

    @classmethod
    def of(cls, path: Path, rows: int | None = None) -> "Written":
        with path.open("rb") as file:
            return cls(path.name, path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest(), rows)


@dataclass(frozen=True)
class Artifact:
    slot: Path
    manifest: dict[str, Any]

    @classmethod
    def at(cls, slot: Path) -> "Artifact | None":
        return cls(slot, read_versioned(slot / MANIFEST)) if (slot / MANIFEST).exists() else None

    @property
    def digest(self) -> str:
        return self.manifest["digest"]

    @property
    def facts(self) -> dict[str, Any]:
        return self.manifest["facts"]

    @property
    def folder(self) -> Path:
        return self.slot / f"data-{self.digest}"

    def files(self, prefix: str = "") -> list[Written]:
        return [Written(*file) for file in self.manifest["files"] if file[0].startswith(prefix)]

    def damaged_file(self) -> Path | None:
        for file in self.files():
            path = self.folder / file.name
            if not path.is_file() or path.stat().st_size != file.size:
                return path
        return None


@dataclass(frozen=True)
class Draft:
    folder: Path
    identity: dict[str, Any]
    started: float

    def commit(self, files: Sequence[Written], facts: dict[str, Any], **notes: Any) -> Artifact:
        """`facts` are results that later stages read. `notes` may differ between equal artifacts."""
        slot = self.folder.parent
        manifest = {
            **self.identity,
            "digest": digest_of([self.identity, facts, files]),
            "written": datetime.datetime.now(datetime.UTC).isoformat(),
            "seconds": round(time.monotonic() - self.started, 2),
            **notes,
            "facts": facts,
            "files": files,
        }
        artifact = Artifact(slot, manifest)
        with slot_lock(slot):
            artifact.folder.mkdir(exist_ok=True)
            for file in files:
                (self.folder / file.name).replace(artifact.folder / file.name)
            write_versioned(slot / MANIFEST, manifest)
            sweep(slot)
        return artifact


def slot_lock(slot: Path) -> AbstractContextManager:
    # One for the stage and outside the slot, so that pruning can remove a slot while it holds the lock.
    return file_lock(slot.parent / ".lock")


@contextmanager
def drafting(slot: Path, identity: dict[str, Any]) -> Iterator[Draft]:
    folder = slot / f"draft-{uuid.uuid4().hex[:12]}"
    with slot_lock(slot):
        alive = file_lock(folder / ".alive")
        alive.acquire()
        sweep(slot)
    try:
        yield Draft(folder, identity, time.monotonic())
    finally:
        with slot_lock(slot):
            alive.release()
            shutil.rmtree(folder, ignore_errors=True)
            if not any(slot.iterdir()):
                slot.rmdir()


def sweep(slot: Path) -> None:
    """Removes what dead writers and replaced artifacts have left. The caller holds the slot's lock."""
    remove_drafts(slot)
    current = Artifact.at(slot)
    for folder in slot.glob("data-*"):
        if current is None or folder != current.folder:
            shutil.rmtree(folder, ignore_errors=True)
    for folder in slot.glob("draft-*"):
        try:
            file_lock(folder / ".alive").acquire(timeout=0).lock.release()
        except TimeoutError:
            continue
        shutil.rmtree(folder, ignore_errors=True)
