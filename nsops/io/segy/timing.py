"""Settles a volume's time axis from headers that may disagree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nsops.errors import NsopsError, log, warn
from nsops.io.options import Input
from nsops.io.segy.scan import Summary
from nsops.io.segy.structure import Structure

_MAX_GROWTH = 20  # how much longer than its traces a time axis may be made to hold their delays


@dataclass(frozen=True)
class Timing:
    """The common time axis. If `staggered`, each trace lies on it at its own delay."""

    start: float
    sample_interval: float
    samples: int
    staggered: bool


def settle_timing(
    files: Sequence[Structure], summaries: Sequence[Sequence[Summary]], options: Input
) -> Timing:
    intervals = [_sample_interval(file, parts, options) for file, parts in zip(files, summaries)]
    interval, longest = intervals[0], max(file.samples for file in files)
    for file, other in zip(files, intervals):
        if other != interval:
            raise NsopsError(
                f"{files[0].place} is sampled every {interval:g} s but {file.place} every {other:g} s; "
                "open them separately"
            )
        if file.samples < longest:
            warn(f"{file.place} has {file.samples} samples a trace; they are padded with zeros to {longest}")
    if options.start_time is not None:
        return Timing(options.start_time, interval, longest, staggered=False)
    delays = np.unique(np.concatenate([part.delays for parts in summaries for part in parts]))
    shifts = (delays - delays[0]) / interval
    problem = f"{files[0].place}: the traces start at times from {delays[0]:g} to {delays[-1]:g} s"
    remedy = (
        "set `start_time:` to put their delays aside; the step `statics: {header: delay}` can then apply them"
    )
    if not shifts[-1] <= max(_MAX_GROWTH * longest, 5000):
        raise NsopsError(f"{problem}, far more than their length; {remedy}")
    if np.abs(shifts - np.rint(shifts)).max() > 1e-6:
        raise NsopsError(f"{problem}, which are not whole samples apart; {remedy}")
    if len(delays) > 1:
        log.info(f"{problem}; each lies at its own time on a common axis")
    return Timing(float(delays[0]), interval, longest + round(shifts[-1]), staggered=len(delays) > 1)


def _claims(summaries: Sequence[Summary], name: str) -> list[tuple[int, int]]:
    """Each value that trace headers claim, with the first trace to claim it (counting from 1)."""
    first: dict[int, int] = {}
    for summary in summaries:
        for value, trace in summary.claims[name].items():
            first.setdefault(value, trace + 1)
    return list(first.items())


def _sample_interval(file: Structure, summaries: Sequence[Summary], options: Input) -> float:
    counts, intervals = _claims(summaries, "samples"), _claims(summaries, "sample_interval")
    if len(counts) > 1 and not options.samples:
        (first, _), (other, trace) = counts[:2]
        problem = f"{file.place}: trace {trace} claims {other} samples where earlier traces claim {first}"
        # Headers read from the wrong places would not agree on the interval either.
        if len(intervals) != 1 or file.kind == "su":
            raise NsopsError(
                f"{problem}. The file is damaged there, or its traces differ in length and must be padded "
                f"first; if only the headers are wrong, set `samples: {file.samples}`"
            )
        warn(f"{problem}; reading {file.samples}, as the file's size shows")
    if options.sample_interval:
        return options.sample_interval
    if file.revision == 2 and 1e-6 < (precise := file.says("long_sample_interval")) <= 1e6:
        return round(precise * 1e-6, 15)
    stated = {f"the header of trace {trace}": value for value, trace in intervals[:2]}
    if file.says("sample_interval"):
        stated = {"the binary header": file.says("sample_interval"), **stated}
    if not stated:
        raise NsopsError(
            f"{file.place}: no header gives the sample interval; set `sample_interval:` in seconds"
        )
    if len(set(stated.values())) > 1:
        claims = ", ".join(f"{value * 1e-6:g} s in {where}" for where, value in stated.items())
        raise NsopsError(f"{file.place}: the sample interval is {claims}; say which with `sample_interval:`")
    return next(iter(stated.values())) / 1e6
