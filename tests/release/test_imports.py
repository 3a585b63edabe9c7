"""Imports point one way, and a name stands for one class."""

import ast
from collections import Counter
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
ANYONE = {"errors", "settings", "description", "runtime", "storage"}
# What each part may import of the package, beside itself and the modules above.
ALLOWED = {
    **{name: set() for name in ANYONE},
    "rules": set(),
    "reading": set(),
    "artifacts": {"rules", "reading"},
    "modelling": {"rules", "reading"},
    "export": {"rules", "reading", "modelling"},
    "report": {"rules"},
    "estimator": {"rules", "reading", "artifacts", "modelling"},
    "stages": {"rules", "reading", "artifacts", "report", "modelling", "export"},
    "spark": {"rules", "reading", "artifacts", "modelling", "stages"},
    "experiments": {"rules", "reading", "artifacts", "modelling", "stages"},
    "orchestration": {"reading", "artifacts", "stages"},
    "spark_jobs": {"stages"},
    "dags": {"orchestration"},
}
HOMES_OF_LIBRARIES = {
    "airflow": {"orchestration", "dags"},
    "pyspark": {"stages", "experiments", "spark"},
    "deltalake": {"reading"},
    "pyiceberg": {"reading"},
    "mlflow": {"export", "stages"},
    "great_expectations": {"stages"},
    "filelock": {"orchestration"},  # for the process of `dac up` and the class archive, never for stored data
}


def imports_of(part):
    top = CHECKOUT / part if part in ("dags", "spark_jobs") else CHECKOUT / "dac_tasks" / part
    for path in top.rglob("*.py") if top.is_dir() else [top.with_suffix(".py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted(ALLOWED))
def test_a_part_imports_only_what_lies_below_it(part):
    names = list(imports_of(part))
    assert {name[1] for name in names if name[0] == "dac_tasks"} <= ALLOWED[part] | ANYONE | {part}
    assert not {name[0] for name in names if part not in HOMES_OF_LIBRARIES.get(name[0], {part})}


def test_every_part_has_its_place():
    parts = {path.stem for path in (CHECKOUT / "dac_tasks").iterdir() if not path.name.startswith(("_", "."))}
    assert parts - ALLOWED.keys() == {"cli"}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in (CHECKOUT / "dac_tasks").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    )
    assert names and [name for name, count in names.items() if count > 1] == []
