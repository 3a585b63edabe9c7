"""
Days that the drift gate has refused, and what people have decided about them.

A refusal or an acceptance is of the day's files as they were: once they are replaced, the day is judged anew.
An exclusion stands until the day is accepted.
"""

from dataclasses import dataclass
from typing import Literal

from dac_tasks.artifacts.files import read_versioned, write_versioned
from dac_tasks.artifacts.record.log import now
from dac_tasks.artifacts.runs import safe_name
from dac_tasks.storage import Location, in_parallel

Verdict = Literal["refused", "accepted", "excluded"]


@dataclass(frozen=True)
class Decision:
    day: str
    verdict: Verdict
    source: str | None  # a digest of the files' fingerprint; None if the gate has not judged them
    columns: list[str]  # for which it was refused

    def covers(self, source: str) -> bool:
        return self.verdict == "excluded" or self.source == source

    def save(self, output: Location) -> None:
        write_versioned(self._path(output), vars(self) | {"at": now()})

    def remove(self, output: Location) -> None:
        self._path(output).remove()

    def _path(self, output: Location) -> Location:
        return output / "decisions" / f"{safe_name(self.day)}.json"


def decisions_in(output: Location) -> dict[str, Decision]:
    """By day."""
    paths = [entry.location for entry in (output / "decisions").children() if entry.name.endswith(".json")]
    return {
        one["day"]: Decision(one["day"], one["verdict"], one["source"], one["columns"])
        for one in filter(None, in_parallel(read_versioned, paths))
    }
