"""Keeps native libraries to one thread while a task runs. Dask supplies the parallelism."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits = ExitStack()
_limited: set[ThreadpoolController] = set()
_tasks = 0


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """The search is slow, so it is repeated only after an import, which may have brought another BLAS."""
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limit is for the whole process, so the first task sets it and the last one lifts it."""
    global _tasks
    with _lock:
        if (libraries := _libraries(len(sys.modules))) not in _limited:
            _limits.enter_context(libraries.limit(limits=1))
            _limited.add(libraries)
        _tasks += 1
    try:
        yield
    finally:
        with _lock:
            _tasks -= 1
            if not _tasks:
                _limits.close()
                _limited.clear()
