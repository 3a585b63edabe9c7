"""The public data and the optional packages that the CBA and BAC benchmarks need."""

import importlib.util
import os
import sys
from pathlib import Path

from dac_tasks.experiments.rows import ExperimentRows
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.settings import Settings

INSTALL = "make install-bench"


def require(*modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            sys.exit(f"This benchmark needs the module {module}. Run: {INSTALL}")


def public_rows(name: str, settings: Settings) -> ExperimentRows:
    path = Path(os.environ.get("DAC_SHARED", Path(__file__).resolve().parents[3] / "shared"), "data", name)
    if not path.exists():
        sys.exit(f"{path} is missing. Set DAC_SHARED to the folder that holds data/{name}.")
    labelled = read_labelled([path], settings)
    return ExperimentRows.of(labelled.rows, labelled.description, settings, name)
