"""What a data set's fields mean. Training decides it once, and the model carries it to scoring."""

from dataclasses import dataclass
from typing import Any, Literal

from dac_tasks.errors import DacError

Kind = Literal["categorical", "numeric", "label", "ignored"]

# Columns that the pipeline adds to a user's rows start with this.
RESERVED_PREFIX = "_dac_"


@dataclass(frozen=True)
class Description:
    dataset: Literal["criteo", "table"]
    fields: dict[str, Kind]  # in the order of the training file, which names a file with no header

    @property
    def label(self) -> str:
        return self.named("label")[0]

    @property
    def features(self) -> list[str]:
        return self.named("categorical", "numeric")

    def named(self, *kinds: Kind) -> list[str]:
        return [name for name, kind in self.fields.items() if kind in kinds]

    def check_trainable(self, preset: str, source: str) -> None:
        if preset == "paper" and not self.named("categorical"):
            raise DacError(
                f"{source} has only numeric columns, and the paper preset uses only categorical ones. "
                "Name the columns that hold categories with --categorical, or use --preset scorecard."
            )

    def to_json(self) -> dict[str, Any]:
        return {"dataset": self.dataset, "fields": self.fields}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Description":
        return cls(stored["dataset"], dict(stored["fields"]))
