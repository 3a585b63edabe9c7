"""Finds the folders that lie beside the package in a checkout and inside it in a wheel."""

from pathlib import Path
from typing import Literal

PACKAGE = Path(__file__).resolve().parents[1]


def resource_folder(name: Literal["dags", "spark_jobs", "include"]) -> Path:
    packaged = PACKAGE / name
    return packaged if packaged.is_dir() else PACKAGE.parent / name


CRITEO_SUITE = resource_folder("include") / "suites" / "criteo.json"
