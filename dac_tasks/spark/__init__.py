"""DAC as a Spark ML estimator. Only the names in `__all__` are public."""

from dac_tasks.spark.classifier import SparkDACClassifier, SparkDACClassifierModel

__all__ = ["SparkDACClassifier", "SparkDACClassifierModel"]
