"""Keeps native libraries to one thread while a task runs. Dask supplies the parallelism."""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits = ExitStack()
_tasks = 0
_controller = functools.cache(ThreadpoolController)


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limit is for the whole process, so the first task sets it and the last one lifts it."""
    global _tasks
    with _lock:
        if not _tasks:
            _limits.enter_context(_controller().limit(limits=1))
        _tasks += 1
    try:
        yield
    finally:
        with _lock:
            _tasks -= 1
            if not _tasks:
                _limits.close()
