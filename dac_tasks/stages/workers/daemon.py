"""Starts Spark's Python workers in local mode, as `spark.python.daemon.module`."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path


def prefer_installed_pyspark() -> None:
    """
    Spark puts zips of its sources first on the path, which Python compiles anew in every process. Where pip
    has installed that very Spark, the same files lie beside them with their bytecode.
    """
    for home in [Path(entry).parents[2] for entry in sys.path if entry.endswith("/python/lib/pyspark.zip")]:
        others = [entry for entry in sys.path if not Path(entry).is_relative_to(home)]
        found = PathFinder.find_spec("pyspark", others)
        if found and found.origin and Path(found.origin).parent.samefile(home):
            sys.path[:] = others


if __name__ == "__main__":
    prefer_installed_pyspark()
    from pyspark.daemon import manager

    manager()
