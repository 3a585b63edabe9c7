"""Compiles a function with Numba, and keeps the result wherever there is room for it."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

from dac_tasks.runtime.node import node_folder


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba looks beside the source and in the home folder. A read-only installation may have neither."""

    def decorate(function: Callable[..., Any]) -> Any:
        with contextlib.suppress(RuntimeError):
            return numba.njit(cache=True, **options)(function)
        before = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(node_folder() / "numba")
            return numba.njit(cache=True, **options)(function)
        except (RuntimeError, OSError):
            return numba.njit(**options)(function)
        finally:
            numba.config.CACHE_DIR = before

    return decorate
