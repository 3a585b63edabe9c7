"""DAC, the Distributed Associative Classifier. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from dac_tasks.errors import DacError

if TYPE_CHECKING:
    from dac_tasks.estimator import DACClassifier

__all__ = ["DACClassifier", "DacError"]


def __getattr__(name: str) -> Any:
    # Parsing the DAG and `dac --help` import this package, and must not pay for scikit-learn.
    if name == "DACClassifier":
        from dac_tasks.estimator import DACClassifier

        return DACClassifier
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
