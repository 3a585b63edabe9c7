"""The settings as Spark ML's params."""

import functools
from typing import Any

from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import (
    HasLabelCol,
    HasPredictionCol,
    HasProbabilityCol,
    HasRawPredictionCol,
    HasWeightCol,
)

from dac_tasks.settings import ESTIMATOR_SETTINGS, SPECS, Settings

SETTINGS = (*ESTIMATOR_SETTINGS, "group", "max_bad_share", "task_memory")


class DACParams(HasLabelCol, HasWeightCol, HasPredictionCol, HasProbabilityCol, HasRawPredictionCol):
    scratchDir = Param(
        Params._dummy(),
        "scratchDir",
        "A folder that all executors reach, as a path or a URL. A fit keeps its rows there until it ends. "
        "Unset: the driver's temporary folder, which serves on one machine.",
        TypeConverters.toString,
    )

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._setDefault(**{name: SPECS[name].default for name in SETTINGS})
        self.setParams(**params)

    def setParams(self, **params: Any) -> Any:
        if unknown := [name for name in params if name not in {param.name for param in self.params}]:
            raise TypeError(f"{type(self).__name__} has no param {unknown[0]}. explainParams() lists them.")
        return self._set(**params)

    def setLabelCol(self, value: str) -> Any:
        return self._set(labelCol=value)

    def setWeightCol(self, value: str) -> Any:
        return self._set(weightCol=value)

    def setPredictionCol(self, value: str) -> Any:
        return self._set(predictionCol=value)

    def setProbabilityCol(self, value: str) -> Any:
        return self._set(probabilityCol=value)

    def setRawPredictionCol(self, value: str) -> Any:
        return self._set(rawPredictionCol=value)

    def _given(self, name: str) -> Any:
        return self.getOrDefault(name) if self.isDefined(name) else None

    def _settings(self) -> Settings:
        given = {name: self._given(name) for name in SETTINGS}
        return Settings(**given, label=self.getLabelCol(), weight=self._given("weightCol"))


for _name in SETTINGS:
    setattr(
        DACParams,
        _name,
        Param(Params._dummy(), _name, SPECS[_name].help, functools.partial(SPECS[_name].parse, _name)),
    )
