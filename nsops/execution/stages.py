"""Runs the stages of a planned flow, one task for each block."""

import errno
import hashlib
import json
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from nsops.errors import NsopsError, prefixed
from nsops.execution.claim import Claim
from nsops.execution.progress import Progress
from nsops.execution.runners import Runner
from nsops.execution.sinks import SegySink, Spill, open_sink
from nsops.flow.chain import Processed, Sink, Tapped, Tiled
from nsops.flow.plan import Destination, Stage
from nsops.io.places import Place
from nsops.io.store import Store
from nsops.steps._applied import Applied
from nsops.steps._base import Product
from nsops.steps._shuffle import Shuffle
from nsops.volume import Array, Grid, Region, Source

_RETRY_SECONDS = (0.5, 2, 8)
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOENT}


@dataclass(frozen=True)
class _Job:
    """What every task of a stage shares. A task leaves a file in `done` after its block is written."""

    source: Source
    sink: Sink
    blocks: Grid
    done: Place


def _write_block(job: _Job, number: int) -> Counter[str]:
    region = job.blocks[number]
    for pause in (*_RETRY_SECONDS, None):
        counts: Counter[str] = Counter()
        try:
            arrays = job.source.read(region, job.sink.names, counts)
            if "amplitude" in arrays and not np.isfinite(arrays["amplitude"]).all():
                bins = job.source.layout.name_bins(region)
                raise NsopsError(
                    f"the result overflows float32 at {bins}; scale the data down, or gain it less"
                )
            job.sink.write(region, arrays, counts)
            # The name says whether there are counts to read back, as most blocks have none.
            (job.done / (f"{number}.json" if counts else str(number))).write(json.dumps(counts).encode())
            break
        except OSError as error:
            if (
                pause is None
                or error.errno in _LASTING
                or isinstance(error, FileNotFoundError | PermissionError)
            ):
                raise
            time.sleep(pause)
    return counts


def _look(job: tuple[Source, Grid, Collection[str], Callable[..., Any]], number: int) -> Any:
    source, blocks, names, function = job
    return function(blocks[number], source.read(blocks[number], names, Counter()))


def _whole(job: tuple[Source, Grid], number: int) -> tuple[dict[str, Array], Counter[str]]:
    (source, blocks), counts = job, Counter[str]()
    return source.read(blocks[number], source.layout.blocked, counts), counts


@dataclass
class Execution:
    """One run's way through its stages. `unfinished` holds the outputs that still lack their metadata."""

    runner: Runner
    claim: Claim
    progress: Progress
    counts: Counter[str] = field(default_factory=Counter)
    timings: list[dict[str, Any]] = field(default_factory=list)
    unfinished: list[tuple[Destination, Store | SegySink]] = field(default_factory=list)

    def run(self, source: Source, stages: Sequence[Stage]) -> None:
        for number, stage in enumerate(stages, 1):
            label = f"stage {number} of {len(stages)} ({stage.label})" if len(stages) > 1 else stage.label
            started, done = time.monotonic(), self.claim.home / f"done-{number}"
            begin = partial(self.progress.start, label, len(stage.blocks), block_bytes=_block_bytes(stage))
            chain, plain = self._chains(source, stage)
            if isinstance(stage.end, Product):
                reused = self._make(stage.end, stage, plain, done, begin)
            else:
                sink = self._sink(stage, plain, self.claim.home / f"scratch-{number}")
                reused = self._write(_Job(chain, sink, stage.blocks, done), begin)
                if isinstance(sink, Store | Spill):
                    source = sink
            seconds = round(time.monotonic() - started, 3)
            self.timings.append(
                {"steps": stage.label, "blocks": len(stage.blocks), "reused": reused, "seconds": seconds}
            )

    def _chains(self, source: Source, stage: Stage) -> tuple[Source, Source]:
        """The stage as a source, with its side outputs and without."""
        chain = plain = source
        for link in stage.links:
            if isinstance(link, Applied):
                chain, plain = Processed(chain, link), Processed(plain, link)
            else:
                chain = Tapped(
                    chain, self._output(link, Tiled(plain, stage.tiles), stage.tiles, stage.blocks)
                )
        return Tiled(chain, stage.tiles), Tiled(plain, stage.tiles)

    def _output(
        self, destination: Destination, source: Source, chunks: Grid, blocks: Grid
    ) -> Store | SegySink:
        def survey(names: Collection[str], function: Callable[..., Any]) -> list[tuple[Region, Any]]:
            return list(
                zip(blocks, self.runner.map(_look, (source, blocks, names, function), range(len(blocks))))
            )

        sink = open_sink(destination, self.claim.data(destination.options.place), chunks, survey)
        self.unfinished.append((destination, sink))
        return sink

    def _sink(self, stage: Stage, plain: Source, scratch: Place) -> Store | SegySink | Spill:
        if isinstance(stage.end, Destination):
            return self._output(stage.end, plain, stage.blocks, stage.blocks)
        if isinstance(stage.end, Shuffle):
            return Spill(scratch, stage.end, stage.blocks, stage.names)
        needed = {name: stage.layout.variables[name] for name in stage.names}
        return Store.create(
            scratch, replace(stage.layout, variables=needed | _axes(stage), attrs={}), stage.blocks
        )

    def _write(self, job: _Job, begin: Callable[..., None]) -> int:
        """Write the blocks that are not yet done, and return how many were."""
        missing = np.ones(len(job.blocks), bool)
        for name in job.done.names() if self.claim.resumed else ():
            if (number := name.removesuffix(".json")).isdigit() and missing[int(number)]:
                missing[int(number)] = False
                self.counts.update(json.loads((job.done / name).read()) if name != number else {})

        def finished(_: int, counts: Counter[str]) -> None:
            self.counts.update(counts)
            self.progress.advance()

        begin(done=(reused := int((~missing).sum())))
        self.runner.each(
            _write_block, job, np.flatnonzero(missing).tolist() if reused else range(len(missing)), finished
        )
        return reused

    def _make(
        self, product: Product, stage: Stage, source: Source, done: Place, begin: Callable[..., None]
    ) -> int:
        """Write a step's product. It is put in its place at once, as later steps read it there."""
        place, blocks = Place.at(product.path), stage.blocks
        if self.claim.resumed and done.exists():
            self.claim.publish(place)
            if not place.exists() or done.read() != hashlib.sha256(place.read()).digest():
                raise NsopsError(
                    f"cannot resume: {place} has changed since it was written; start again with --overwrite"
                )
            return len(blocks)
        layout = source.layout
        arrays = {name: np.empty(layout.shape(name), layout.variables[name].dtype) for name in layout.blocked}

        def finished(number: int, result: tuple[Mapping[str, Array], Counter[str]]) -> None:
            for name, values in result[0].items():
                arrays[name][np.ix_(*blocks[number].values())] = values
            self.counts.update(result[1])
            self.progress.advance()

        begin(done=0)
        self.runner.each(_whole, (source, blocks), range(len(blocks)), finished)
        with prefixed(stage.steps[-1].label):
            content = product.text(layout, arrays).encode()
        self.claim.data(place).write(content)
        done.write(hashlib.sha256(content).digest())
        self.claim.publish(place)
        return 0


def _axes(stage: Stage) -> dict[str, Any]:
    return {
        name: v for name, v in stage.layout.variables.items() if v.dims == (name,) and v.values is not None
    }


def _block_bytes(stage: Stage) -> float:
    """The input samples, in bytes, behind one block."""
    bins = np.prod(list(stage.blocks.sizes.values()), dtype=float)
    return (
        stage.before.bin_bytes(["amplitude"] if "amplitude" in stage.before.variables else None)
        * bins
        / len(stage.blocks)
    )
