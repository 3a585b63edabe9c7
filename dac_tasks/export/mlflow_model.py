"""A model as a folder that MLflow loads and serves: the Python export as its code, and no pickle."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dac_tasks.errors import needs_extra
from dac_tasks.export.python.module import python_module
from dac_tasks.modelling.scoring_files import POINTS, PREDICTION, score_names
from dac_tasks.rules.model import Model

CODE_FILE = "dac_model.py"
# Unless the user says otherwise. MLflow's own retries would take four minutes to give up on a server.
_VARIABLES = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


def imported_mlflow() -> Any:
    os.environ.update(_VARIABLES | dict(os.environ))
    with needs_extra("mlflow", "mlflow-skinny", "To write for MLflow,"):
        import mlflow
    return mlflow


@contextmanager
def mlflow_folder(model: Model) -> Iterator[Path]:
    """A temporary one."""
    mlflow = imported_mlflow()
    with tempfile.TemporaryDirectory(prefix="dac-") as scratch:
        code, folder = Path(scratch, CODE_FILE), Path(scratch, "model")
        code.write_text(python_module(model, for_mlflow=True), "utf-8")
        requirements = [f"mlflow=={mlflow.__version__}", "pandas", "tzdata"]
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", ".*An input example was not provided"
            )  # it would be a user's row
            mlflow.pyfunc.save_model(
                folder, python_model=str(code), signature=_signature(model), pip_requirements=requirements
            )
        yield folder


def _signature(model: Model) -> Any:
    """An input may have any type, as MLflow would refuse whole numbers for a double, or for text."""
    from mlflow.models import ModelSignature
    from mlflow.types.schema import AnyType, ColSpec, Schema

    description = model.description
    fields = description.fields_of(model.columns) or description.feature_fields[:1]  # it needs one
    inputs = [ColSpec(AnyType(), name, required=name not in description.optional) for name in fields]
    outputs = {**dict.fromkeys(score_names(model), "double"), PREDICTION: "string"}
    outputs |= {POINTS: "long"} if model.scale else {}
    return ModelSignature(Schema(inputs), Schema([ColSpec(kind, name) for name, kind in outputs.items()]))
