"""Runs tasks on a distributed Dask cluster."""

import functools
import hashlib
import itertools
import time
import uuid
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, as_completed
from distributed.comm import CommClosedError

import nsops
from nsops._version import __version__
from nsops.errors import NsopsError, RunError, redact
from nsops.execution.runners import Done, Runner
from nsops.execution.threads import single_threaded
from nsops.io.places import Place

_BATCH = 256
_WAITING = 1024  # tasks kept ahead of the workers, enough for an adaptive cluster to see the need to grow


@functools.cache
def code_version() -> str:
    """The version and a digest of the code, which tells two checkouts of one version apart."""
    digest = hashlib.sha256()
    for path in sorted(Path(nsops.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"


class ClusterRunner(Runner):
    def __init__(self, client: Client) -> None:
        self.client = client

    def _workers(self) -> list[dict[str, Any]]:
        return list(self.client.scheduler_info(n_workers=-1)["workers"].values())

    def __str__(self) -> str:
        workers = self._workers()
        return f"{len(workers)} workers with {sum(worker['nthreads'] for worker in workers)} threads"

    def task_memory(self) -> int | None:
        return min(
            (w["memory_limit"] // w["nthreads"] for w in self._workers() if w["memory_limit"]), default=None
        )

    def check_workers(self, readable: Sequence[Place] = (), writable: Sequence[Place] = ()) -> None:
        # A nested function travels whole, so it runs even on a worker that has no nsops.
        def version() -> str:
            try:
                from nsops.execution import remote
            except ImportError as error:
                return f"none ({error})"
            return remote.code_version()

        for worker, found in self.client.run(version).items():
            _check_version(found, code_version(), f"worker {worker}")
        for worker, problem in self.client.run(_unreachable, readable, writable).items():
            if problem:
                raise NsopsError(
                    f"worker {worker} cannot {problem}; use storage that every worker sees at the same path "
                    "or URL, and give the workers its credentials"
                )

    def run(self, graph: Mapping[Any, Any], keys: Sequence[Hashable], done: Done) -> None:
        futures = self.client.get(graph, list(keys), sync=False)
        self._drain(iter([dict(zip(futures, keys))]), done)

    def each(
        self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], done: Done
    ) -> None:
        name = f"nsops-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            # As a task rather than scattered data, it outlives the loss of every worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            job = self.client.submit(
                _Job, cloudpickle.dumps((function, shared)), code_version(), key=f"plan-{name}"
            )

        def batches() -> Iterator[dict[Future[Any], int]]:
            for start in range(0, len(items), _BATCH):
                positions = range(start, min(start + _BATCH, len(items)))
                wrapped = [_Item(items[position]) for position in positions]
                keys = [(name, position) for position in positions]
                yield dict(zip(self.client.map(_call, [job] * len(keys), wrapped, key=keys), positions))

        self._drain(batches(), done)

    def _drain(self, batches: Iterator[dict[Future[Any], Any]], done: Done) -> None:
        pending: dict[Future[Any], Any] = {}
        finished = as_completed(loop=self.client.loop, with_results=True, raise_errors=False)
        with self._stopping(pending):
            while True:
                room = max(_WAITING, 4 * len(self.client._scheduler_identity.get("workers", ())))
                for batch in itertools.islice(batches, max(0, (room - len(pending)) // _BATCH)):
                    pending.update(batch)
                    finished.update(list(batch))
                if not pending:
                    return
                for future, result in finished.next_batch():
                    # A result that was lost with its worker on the way here is simply awaited again.
                    failed = future.status != "finished" or isinstance(result, BaseException)
                    done(pending[future], future.result() if failed else result)
                    del pending[future]

    @contextmanager
    def _stopping(self, pending: dict[Future[Any], Any]) -> Iterator[None]:
        """After a failure, leave no task running that could still write."""
        try:
            yield
        except BaseException as error:
            if self.client.status != "running" or isinstance(error, CommClosedError):
                raise RunError("the connection to the scheduler was lost") from error
            keys = {future.key for future in pending}
            with suppress(Exception):
                self.client.cancel(list(pending))
                deadline = time.monotonic() + 60
                while time.monotonic() < deadline and any(self.client.run(_running, keys).values()):
                    time.sleep(0.1)
            if isinstance(error, KilledWorker):
                raise RunError(
                    "one task killed several workers in turn, which usually means too little memory"
                ) from error
            if isinstance(error, CancelledError):
                raise RunError(f"the scheduler dropped its tasks ({error})") from error
            raise


class _Item:
    """Hides a tuple from Dask, which would take it for a task or a key."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Job:
    """A function and its shared argument, unpacked once on each worker."""

    def __init__(self, pickled: bytes, version: str) -> None:
        self._pickled, self._version = pickled, version

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self._pickled, self._version)

    @functools.cached_property
    def call(self) -> Callable[[Any], Any]:
        _check_version(code_version(), self._version, "a worker that joined later")
        return functools.partial(*cloudpickle.loads(self._pickled))


def _call(job: _Job, item: _Item) -> Any:
    with single_threaded():
        return job.call(item.value)


def _check_version(found: str, wanted: str, who: str) -> None:
    if found != wanted:
        raise NsopsError(f"{who} has nsops {found}, not {wanted}; install the same nsops everywhere")


def _running(keys: set[Hashable], dask_worker: Any) -> bool:
    return any(task.key in keys for task in dask_worker.state.executing)


def _unreachable(readable: Sequence[Place], writable: Sequence[Place]) -> str | None:
    for place in [*readable, *writable]:
        action = f"{'write to' if place in writable else 'read'} {place}"
        try:
            if not place.exists():
                return action
            if place in writable:
                (probe := place / f"probe-{uuid.uuid4().hex}").write(b"")
                probe.remove()
            elif not place.is_folder():
                place.read(0, 1)
        except Exception as error:
            return redact(f"{action} ({error})")
    return None
