"""A run from start to end: check, claim the outputs, compute, and put the results in place."""

import hashlib
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

from nsops._version import __version__
from nsops.errors import NsopsError
from nsops.execution.claim import Claim, Request, check_outputs, claimed
from nsops.execution.progress import Progress, Summary, format_bytes, format_shape
from nsops.execution.runners import Runner
from nsops.execution.stages import Execution
from nsops.flow.model import Flow
from nsops.flow.plan import Destination, Pipeline, Stage, outputs, plan_flow
from nsops.io.documents import display_path
from nsops.io.inputs import PARTIAL, find_inputs, stamps
from nsops.io.places import Place, reaching
from nsops.io.store import read_record
from nsops.steps._base import Product
from nsops.volume import Layout, Source

_HASHED_BYTES = 2**26


def find_flow_inputs(flow: Flow) -> list[Place]:
    """The input's files, once it is known that no output would touch them. This takes no time."""
    with flow.origins[0].blamed():
        inputs = find_inputs(flow.input)
    check_outputs(outputs(flow, ()), inputs)
    return inputs


def prepare(flow: Flow, inputs: list[Place], runner: Runner) -> Pipeline:
    """Plan a flow, and refuse it if these workers cannot run it."""
    runner.check_workers(readable=inputs)
    pipeline = plan_flow(flow, inputs, runner.map)
    check_outputs(pipeline.outputs, [*inputs, *pipeline.side_inputs])
    check_memory(pipeline.stages, runner)
    return pipeline


def check_memory(stages: Sequence[Stage], runner: Runner) -> None:
    available = runner.task_memory()
    for stage in stages:
        if available and stage.task_bytes > available:
            layout = max([stage.before, *(step.layout for step in stage.steps)], key=Layout.bin_bytes)
            largest = max(layout.blocked, key=lambda name: layout.nbytes([name]))
            raise NsopsError(
                f"one task of ({stage.label}) needs {format_bytes(stage.task_bytes)} of memory, and a worker "
                f"thread has {format_bytes(available)}; `{largest}` is {format_shape(layout, largest)}. Ask for "
                "less (fewer frequencies, narrower windows, a `select`), or run with more memory for each thread"
            )


def fingerprint(pipeline: Pipeline) -> dict[str, Any]:
    """Everything that decides the result, each under the name by which a refusal calls it."""
    found: dict[str, Any] = {"the version of nsops": __version__, "the flow": pipeline.flow.resolved()}
    found["the input"] = _digest(repr(stamps(pipeline.inputs)).encode())
    for place in pipeline.side_inputs:
        small = not place.is_folder() and place.size() < _HASHED_BYTES
        found[str(place)] = _digest(place.read()) if small else stamps([place])[str(place)]
    found["the size of the blocks"] = [[dict(s.tiles.block), dict(s.blocks.block)] for s in pipeline.stages]
    return found


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def run_pipeline(pipeline: Pipeline, runner: Runner, progress: Progress, request: Request) -> Summary:
    request = replace(request, fingerprint=request.fingerprint or fingerprint(pipeline))
    if is_complete(pipeline, request):
        return Summary({display_path(place.url): "is already complete" for place, _ in pipeline.outputs})
    with claimed(pipeline.outputs, request) as claim:
        runner.check_workers(pipeline.side_inputs, [s.work(claim.run) for s in claim.stagings.values()])
        record = {"fingerprint": request.fingerprint, "owner": request.owner, "warnings": pipeline.warnings}
        execution = Execution(runner, claim, progress)
        return run_stages(
            execution, pipeline.source, pipeline.stages, {"flow": pipeline.flow.resolved()}, record
        )


def is_complete(pipeline: Pipeline, request: Request) -> bool:
    """Whether this very run has already finished, as a store's record shows."""
    home = pipeline.outputs[0][0]
    if not (request.resume or request.owner):
        return False
    with reaching(home, "write"):
        record = read_record(home) if home.suffix == ".zarr" else None
        return bool(
            record
            and record.get("fingerprint") == request.fingerprint
            and (request.resume or record.get("owner") == request.owner)
            and all(
                place.exists() and not place.with_suffix(PARTIAL).exists() for place, _ in pipeline.outputs
            )
        )


def run_stages(
    execution: Execution,
    source: Source,
    stages: Sequence[Stage],
    attrs: Mapping[str, Any],
    record: Mapping[str, Any],
) -> Summary:
    """Compute whatever is missing, then finish and publish every output."""
    claim, started = execution.claim, time.monotonic()
    cluster, whole = str(execution.runner), claim.home / "whole"
    links = [link for stage in stages for link in (*stage.links, stage.end)]
    destinations = [link for link in links if isinstance(link, Destination)]
    if not (claim.resumed and whole.exists()):
        try:
            execution.run(source, stages)
        finally:
            execution.progress.close()
    written = {display_path(link.path): "picks" for link in links if isinstance(link, Product)}
    main = "amplitude" if "amplitude" in source.layout.variables else "trace_mask"
    summary = Summary(
        written | {display_path(d.options.path): describe_output(d) for d in destinations},
        seconds=round(time.monotonic() - started, 3),
        input_bytes=source.layout.nbytes([main]),
        cluster=cluster,
        counts=dict(execution.counts),
        warnings=tuple(record.get("warnings", ())),
        stages=tuple(execution.timings),
    )
    for destination, sink in execution.unfinished:
        finish(sink, destination.layout, attrs, {**asdict(summary), **record})
    whole.write(b"")
    publish(claim, destinations)
    return summary


def finish(sink: Any, layout: Layout, attrs: Mapping[str, Any], record: Mapping[str, Any]) -> None:
    known = {name: value for name, value in layout.known.items() if name == "has_offsets"}
    facts = {"finished": datetime.now(UTC).isoformat(timespec="seconds"), "known": known}
    sink.finish({"history": [], **layout.attrs, **attrs, "nsops_version": __version__}, {**record, **facts})


def publish(claim: Claim, destinations: Sequence[Destination]) -> None:
    for destination in destinations:
        claim.publish(destination.options.place)


def describe_output(destination: Destination) -> str:
    layout = destination.layout
    if destination.export:
        variable = destination.options.variable
        kind = "SU" if destination.options.kind == "su" else f"{destination.options.format.upper()} SEG-Y"
        return f"{variable} ({format_shape(layout, variable)}) as {kind}"
    names = [name for name in layout.blocked if not layout.variables[name].coordinate]
    size = format_bytes(layout.nbytes())
    return (
        f"{', '.join(names)} ({format_shape(layout, names[0])}), {size} before compression" if names else size
    )
