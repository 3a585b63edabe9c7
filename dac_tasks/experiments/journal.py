"""Keeps each finished measurement, so that an interrupted experiment goes on where it stopped."""

import hashlib
import importlib.metadata
import json
from collections.abc import Callable
from typing import Any

from dac_tasks.artifacts.files import read_versioned, write_versioned
from dac_tasks.experiments.rows import ExperimentRows
from dac_tasks.settings import STARTING, Settings, specs_in
from dac_tasks.storage import Location

Progress = Callable[[str], None]


class Journal:
    """A measurement's file is named after all that it depends on, so other rows or settings never find it."""

    def __init__(self, output: Location, rows: ExperimentRows, settings: Settings) -> None:
        self.folder = output / "measurements"
        self.folder.check_writable()
        identity = [
            importlib.metadata.version("dac-tasks"),
            rows.fingerprint(),
            rows.positive,
            {name: getattr(settings, name) for name in (*specs_in("model"), "folds") if name not in STARTING},
        ]
        self._digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]

    def recall(self, name: str, measure: Callable[[], Any]) -> tuple[Any, bool]:
        """The measurement, and whether an earlier run made it. `name` holds whatever else it depends on."""
        path = self.folder / f"{name}-{self._digest}.json"
        if stored := read_versioned(path):
            return stored["measured"], True
        measured = measure()
        write_versioned(path, {"measured": measured})
        return measured, False
