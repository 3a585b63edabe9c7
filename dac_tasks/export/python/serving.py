"""How MLflow calls an exported module."""

from typing import Any

from mlflow.exceptions import MlflowException
from mlflow.pyfunc import PythonModel
from pandas import DataFrame


class Served(PythonModel):
    def __init__(self, model: Any, score_columns: dict[str, str]) -> None:
        self._model, self._score_columns = model, score_columns

    def predict(self, context: Any, model_input: DataFrame, params: Any = None) -> DataFrame:
        """The columns of `dac score`."""
        columns = {name: list(column.array) for name, column in model_input.items()}
        has_points, scored = bool(getattr(self._model, "scale", None)), []
        for at in range(len(model_input)):
            row = {name: values[at] for name, values in columns.items()}
            try:
                scores = self._model.scores(row)
            except ValueError as error:
                raise MlflowException.invalid_parameter_value(f"Row {at}: {error}") from None
            own = [*map(scores.get, self._score_columns.values()), self._model.predicted(scores)]
            scored.append([*own, self._model.points(row)] if has_points else own)
        names = [*self._score_columns, "prediction", *["points"] * has_points]
        return DataFrame(scored, model_input.index, names)
