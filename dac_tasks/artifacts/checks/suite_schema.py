"""What DAC needs of a suite as Great Expectations saves it. That library checks the rest."""

from typing import Any

from pydantic import BaseModel


class Expectation(BaseModel, extra="allow"):
    type: str
    kwargs: dict[str, Any]


class StoredSuite(BaseModel):
    expectations: list[Expectation]
    suite_parameters: dict[str, Any] | None = None
