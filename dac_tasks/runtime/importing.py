"""Imports a large library in the background, and spares such work the garbage collector."""

import gc
import importlib
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from types import ModuleType

# Tuned on time: at Python's own 700, collecting takes a quarter of such an import.
COLLECTOR_THRESHOLD = 100_000


def import_in_thread(name: str) -> Future[ModuleType]:
    return ThreadPoolExecutor(1).submit(_imported, name)


def _imported(name: str) -> ModuleType:
    usual = gc.get_threshold()
    gc.set_threshold(COLLECTOR_THRESHOLD)
    try:
        return importlib.import_module(name)
    finally:
        gc.set_threshold(*usual)  # the JVM frees a shuffle only once Python has collected its handle


@contextmanager
def without_collecting() -> Iterator[None]:
    """For work that makes many objects and no cycles."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
