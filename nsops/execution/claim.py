"""Takes hold of a run's outputs: decides whether it starts afresh or resumes, and finishes or tidies up."""

import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from nsops.errors import NsopsError, RunError, redact
from nsops.execution.staging import Staging, check_replaceable
from nsops.flow.model import Origin
from nsops.io.places import Place, reaching

_WORTH_KEEPING = 60  # seconds of work, below which bad input leaves nothing behind


@dataclass(frozen=True)
class Request:
    """How a run treats what is already there.

    `fingerprint` names everything that decides the result; None marks work that cannot be resumed.
    `owner` stays the same when a submitted run is restarted on another worker.
    """

    overwrite: bool = False
    resume: bool = False
    fingerprint: Mapping[str, Any] | None = None
    owner: str | None = None


@dataclass(frozen=True)
class Claim:
    """The locked outputs of one run. Its records and scratch files lie with the first of them."""

    stagings: Mapping[str, Staging]
    run: str
    resumed: bool
    overwrite: bool
    confirm: Sequence[Callable[[], None]]

    @property
    def home(self) -> Place:
        return next(iter(self.stagings.values())).work(self.run)

    def data(self, output: Place) -> Place:
        return self.stagings[output.url].data(self.run)

    def publish(self, output: Place) -> None:
        for confirm in self.confirm:
            confirm()
        staging, marker = self.stagings[output.url], self.stagings[output.url].work(self.run) / "publishing"
        if not marker.exists():
            # Something may have appeared there while the run went on.
            try:
                check_replaceable(output, self.overwrite)
            except NsopsError as error:
                raise RunError(str(error)) from None
            marker.write(b"")
        staging.publish(self.run)


def check_outputs(outputs: Sequence[tuple[Place, Origin]], inputs: Sequence[Place]) -> None:
    """Refuse outputs that would touch an input or each other."""
    for number, (place, origin) in enumerate(outputs):
        with origin.blamed():
            if clash := next((other for other in inputs if place.overlaps(other)), None):
                what = "is" if place.url == clash.url else "overlaps"
                raise NsopsError(
                    f"{place} {what} an input, and inputs are never changed; choose another output"
                )
            if any(place.overlaps(other) for other, _ in outputs[:number]):
                raise NsopsError(f"{place} is written twice in this flow; give each output its own path")


def earlier_run(outputs: Sequence[tuple[Place, Origin]], request: Request) -> dict[str, Any] | None:
    """The unfinished run to continue, or None to start afresh. Refuses whatever would lose something."""
    home, origin = outputs[0]
    with origin.blamed(), reaching(home, "write"):
        state = (staging := Staging.of(home)).state()
        own = bool(state and request.owner and state["owner"] == request.owner)
        if state and state["fingerprint"] and (request.resume or own):
            _check_unchanged(state["fingerprint"], request.fingerprint or {})
            whole = (staging.work(state["run"]) / "whole").exists()
            for place, _ in outputs[1:]:
                if not whole and (Staging.of(place).state() or {}).get("run") != state["run"]:
                    raise NsopsError(f"the unfinished part of {place} is gone; start again with --overwrite")
            return state
    for place, origin in outputs:
        with origin.blamed(), reaching(place, "write"):
            check_replaceable(place, request.overwrite)
            other = Staging.of(place).state()
            if other and other["fingerprint"] and not request.overwrite:
                raise NsopsError(
                    f"an unfinished run has left work for {place}; continue it with --resume, "
                    "or start again with --overwrite"
                )
    return None


def _check_unchanged(before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    for what, value in before.items():
        if value != now.get(what):
            raise NsopsError(
                f"cannot resume: {what} has changed since the run began; undo that, or start again with --overwrite"
            )


@contextmanager
def claimed(outputs: Sequence[tuple[Place, Origin]], request: Request) -> Iterator[Claim]:
    """Lock the outputs. Afterwards the work folders are removed, unless there is work in them to resume."""
    owner, started = request.owner or uuid.uuid4().hex, time.monotonic()
    stagings = {place.url: Staging.of(place) for place, _ in outputs}
    with ExitStack() as stack:
        confirm = []
        for place, origin in outputs:
            with origin.blamed():
                confirm.append(stack.enter_context(stagings[place.url].held(owner)))
        earlier = earlier_run(outputs, request)
        state = earlier or {"run": uuid.uuid4().hex[:12], "fingerprint": request.fingerprint, "owner": owner}
        overwrite = request.overwrite or state.get("overwrite", False)
        keep = False
        try:
            for staging in () if earlier else stagings.values():
                staging.begin({**state, "overwrite": overwrite})
            yield Claim(stagings, state["run"], bool(earlier), overwrite, confirm)
        except NsopsError:
            keep = bool(request.fingerprint and (earlier or time.monotonic() - started > _WORTH_KEEPING))
            raise
        except BaseException as error:
            keep = bool(request.fingerprint)
            if not isinstance(error, RunError | OSError):
                raise
            advice = ". Finished blocks are kept: put that right, then add --resume" if keep else ""
            raise RunError(redact(f"{_cause(error)}{advice}")) from error
        finally:
            for staging in () if keep else reversed(list(stagings.values())):
                with suppress(OSError):
                    staging.clear()


def _cause(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}{f' ({error.filename})' if error.filename else ''}"
    return str(error)
