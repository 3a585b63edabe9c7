"""
Artifacts, and how one becomes visible.

An artifact has a slot, `artifacts/STAGE/KEY`. Each attempt writes into a folder of its own there, and
commits by writing the slot's manifest, which alone says what exists. So a kill at any moment leaves the old
artifact or the new one. A replaced folder stays for whoever still reads it, until it is pruned.
"""

import contextlib
import datetime
import hashlib
import json
import time
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dac_tasks.artifacts.files import read_versioned, write_versioned
from dac_tasks.description import FORMAT_VERSION
from dac_tasks.storage import Location, StoreRefused, StoreUnavailable

MANIFEST = "manifest.json"


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


class Written(NamedTuple):
    name: str
    size: int
    sha256: str
    rows: int | None = None


def put(path: Location, data: bytes | memoryview, rows: int | None = None) -> Written:
    path.write_bytes(data)
    return Written(path.name, len(data), hashlib.sha256(data).hexdigest(), rows)


@dataclass(frozen=True)
class Artifact:
    slot: Location
    manifest: dict[str, Any]

    @classmethod
    def at(cls, slot: Location) -> "Artifact | None":
        manifest = read_versioned(slot / MANIFEST)
        return None if manifest is None else cls(slot, manifest)

    @property
    def digest(self) -> str:
        return self.manifest["digest"]

    @property
    def facts(self) -> dict[str, Any]:
        return self.manifest["facts"]

    @property
    def source(self) -> str:
        """Of a validated day: a digest of its files' fingerprint."""
        return digest_of(self.manifest["source"])

    @property
    def folder(self) -> Location:
        return self.slot / self.manifest.get("folder", f"data-{self.digest}")  # as version 1 names it

    def files(self, prefix: str = "") -> list[Written]:
        return [Written(*file) for file in self.manifest["files"] if file[0].startswith(prefix)]

    def damaged_file(self) -> Location | None:
        sizes = {entry.name: entry.size for entry in self.folder.children()}
        return next(
            (self.folder / file.name for file in self.files() if sizes.get(file.name) != file.size), None
        )

    def save(self) -> None:
        write_versioned(self.slot / MANIFEST, self.manifest, FORMAT_VERSION)


@dataclass
class ArtifactDraft:
    folder: Location
    identity: dict[str, Any]
    started: float = field(default_factory=time.monotonic)
    may_be_named: bool = False  # by the manifest: a write can take effect and still report a fault

    def commit(
        self, files: Sequence[Written], facts: dict[str, Any], derived: Sequence[Written] = (), **notes: Any
    ) -> Artifact:
        """
        `facts` are results that later stages read. `notes`, and `derived` files that follow from the others,
        may differ between equal artifacts.
        """
        manifest = {
            **self.identity,
            "digest": digest_of([self.identity, facts, files]),
            "folder": self.folder.name,
            "written": datetime.datetime.now(datetime.UTC).isoformat(),
            "seconds": round(time.monotonic() - self.started, 2),
            **notes,
            "facts": facts,
            "files": [*files, *derived],
        }
        artifact, self.may_be_named = Artifact(self.folder.parent, manifest), True
        artifact.save()
        return artifact


@contextlib.contextmanager
def drafting(slot: Location, identity: dict[str, Any], prefix: str = "data") -> Iterator[ArtifactDraft]:
    draft = ArtifactDraft(slot / f"{prefix}-{uuid.uuid4().hex[:16]}", identity)
    try:
        yield draft
    finally:
        if not draft.may_be_named:
            # A fault here must not hide the one that ended the draft. Pruning will see to the files.
            with contextlib.suppress(OSError, StoreRefused, StoreUnavailable):
                draft.folder.remove_folder()
