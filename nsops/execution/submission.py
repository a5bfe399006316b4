"""Runs that outlive their client. The run's coordinator is itself a task on the cluster."""

import time
import uuid
from dataclasses import replace
from typing import Any

import cloudpickle
from distributed import Client, Event, fire_and_forget, worker_client

from nsops.errors import NsopsError, RunError, redact, suggest
from nsops.execution.claim import Request, earlier_run
from nsops.execution.progress import Progress
from nsops.execution.remote import ClusterRunner
from nsops.execution.runs import fingerprint, is_complete, run_pipeline
from nsops.flow.plan import Pipeline

_RUNS = "nsops-runs"  # where the scheduler keeps every submitted run's status
_UPDATE_SECONDS = 0.5
ACTIVE = ("queued", "running")


class _Cancelled(Exception):
    pass


def submit(pipeline: Pipeline, client: Client, request: Request) -> str:
    """Hand a checked flow to the scheduler, and return the run's name."""
    name = uuid.uuid4().hex[:8]
    request = replace(request, owner=name, fingerprint=fingerprint(pipeline))
    if not is_complete(pipeline, request):
        earlier_run(pipeline.outputs, request)
    status = {
        "state": "queued",
        "output": str(pipeline.outputs[0][0]),
        "submitted": time.time(),
        "detail": "",
    }
    client.set_metadata([_RUNS, name], status)
    fire_and_forget(
        future := client.submit(_coordinate, cloudpickle.dumps((pipeline, request, status)), key=_key(name))
    )
    # Submission is asynchronous, and the task would be lost if the client left before it arrived.
    while not future.done() and _task_state(client, name) is None:
        time.sleep(0.05)
    return name


def _key(name: str) -> str:
    return f"nsops-run-{name}"


def _task_state(client: Client, name: str) -> str | None:
    return client.sync(client.scheduler.get_task_status, keys=[_key(name)])[_key(name)]


class _Reporter(Progress):
    """Publishes progress on the scheduler, and stops the run when asked to."""

    def __init__(self, client: Client, name: str, status: dict[str, Any]) -> None:
        self._client, self._name, self._status, self._reported = client, name, status, 0.0

    def report(self, state: str, detail: str) -> None:
        self._client.set_metadata(
            [_RUNS, self._name], {**self._status, "state": state, "detail": redact(detail)}
        )

    def check(self) -> None:
        if Event(_key(self._name), self._client).is_set():
            raise _Cancelled

    def show(self) -> None:
        if time.monotonic() - self._reported > _UPDATE_SECONDS:
            self._reported = time.monotonic()
            self.report("running", self.line())
            self.check()


def _coordinate(pickled: bytes) -> None:
    """If this task's worker is lost, Dask runs it again elsewhere, and it resumes its own work."""
    pipeline, request, status = cloudpickle.loads(pickled)
    with worker_client() as client:
        reporter = _Reporter(client, request.owner, status)
        try:
            reporter.check()
            reporter.report("running", "starting")
            reporter.report("finished", str(run_pipeline(pipeline, ClusterRunner(client), reporter, request)))
        except _Cancelled:
            reporter.report("cancelled", "finished blocks are kept; submit it again with --resume")
        except (NsopsError, RunError) as error:
            reporter.report("failed", str(error))
        except Exception as error:
            reporter.report("failed", f"{type(error).__name__}: {error}")
            raise


def statuses(client: Client, name: str | None = None) -> dict[str, dict[str, Any]]:
    """The runs that this scheduler has been given, oldest first; or the one with this name."""
    runs = client.get_metadata([_RUNS], {})
    if name is not None and name not in runs:
        remedy = suggest(name, runs) if runs else "a scheduler forgets its runs when it restarts"
        raise NsopsError(f"this scheduler has no run '{name}'; {remedy}")
    chosen = {n: runs[n] for n in sorted(runs, key=lambda n: runs[n]["submitted"]) if name in (None, n)}
    for run, status in chosen.items():
        if status["state"] in ACTIVE and _task_state(client, run) in (None, "erred"):
            status.update(client.get_metadata([_RUNS, run]))  # it may have ended this very moment
            if status["state"] in ACTIVE:
                status.update(state="failed", detail="its workers were lost; submit it again with --resume")
    return chosen


def cancel(client: Client, name: str) -> None:
    """Ask a run to stop. It does so when its next block is done, and keeps what it has written."""
    if (state := statuses(client, name)[name]["state"]) not in ACTIVE:
        raise NsopsError(f"run {name} is already {state}, so there is nothing to cancel")
    Event(_key(name), client).set()
