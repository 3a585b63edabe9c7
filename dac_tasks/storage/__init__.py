"""
Where files lie: on a disk or in an object store. No other part of DAC knows the difference.
Importing it loads neither Arrow nor NumPy, as Airflow does so whenever it parses a DAG.
"""

from dac_tasks.storage.faults import StoreRefused, StoreUnavailable
from dac_tasks.storage.location import Entry, Location, Named, in_parallel

__all__ = ["Entry", "Location", "Named", "StoreRefused", "StoreUnavailable", "in_parallel"]
