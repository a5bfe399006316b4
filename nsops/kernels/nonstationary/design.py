"""A nonstationary filter, designed for one time axis and ready to apply."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from nsops.errors import NsopsError
from nsops.kernels.nonstationary.banded import TimeDomain
from nsops.kernels.nonstationary.responses import Array, Responses, Transfer, batches
from nsops.kernels.nonstationary.segments import Segment, segments
from nsops.kernels.nonstationary.spectral import FrequencyDomain, MixedDomain

Mode = Literal["convolution", "combination"]
DomainName = Literal["auto", "time", "frequency", "mixed"]

FINEST_TOLERANCE = -120.0
"""In dB. Float32 arithmetic allows no better."""

_MODEST_BYTES, _MOST_BYTES = 2**27, 2**29
_WRAP, _TERMS = 0.15, 0.35  # shares of the tolerance; `segments` takes the rest


class _Part(NamedTuple):
    domain: str
    inputs: slice
    outputs: slice
    apply: Callable[[Array, Array], None]


@dataclass(frozen=True)
class Design:
    """A sum of parts, one for each segment. `shortfall` is the error in dB, if it exceeds the tolerance."""

    parts: list[_Part]
    shortfall: float | None

    @property
    def domains(self) -> list[str]:
        return sorted({part.domain for part in self.parts})

    def __call__(self, traces: Array) -> Array:
        """Filter float32 or float64 traces. Time is the last axis."""
        flat = np.ascontiguousarray(traces).reshape(-1, traces.shape[-1])
        out = np.empty_like(flat)
        first, *others = self.parts
        first.apply(flat[:, first.inputs], out[:, first.outputs])
        out[:, : first.outputs.start] = out[:, first.outputs.stop :] = 0
        for part in others:
            for rows in batches(len(flat), (part.outputs.stop - part.outputs.start) // 16 + 1):
                term = np.empty_like(out[rows, part.outputs])
                part.apply(flat[rows, part.inputs], term)
                out[rows, part.outputs] += term
        return out.reshape(traces.shape)


def impulse_responses(
    transfer: Transfer, time: Array, knots: Sequence[float] | None, tolerance: float
) -> Responses:
    return Responses(transfer, time, knots, _WRAP * 10 ** (tolerance / 20))


def design(
    responses: Responses,
    mode: Mode,
    domain: DomainName,
    tolerance: float,
    adjoint: bool = False,
    diagonals: int | None = None,
) -> Design:
    """An operator in which the error of every impulse response is below `tolerance` dB of its energy.

    Combination is the adjoint of convolution with the reversed responses (Margrave, 1998, equations 8 and 9),
    so each domain needs only those two forms. An adjoint is truncated as its filter is, and so is exact.
    """
    accuracy, samples = 10 ** (tolerance / 20), responses.time.size
    collects = adjoint != (mode == "combination")
    parts, nbytes = [], 0
    for segment in segments(responses, accuracy, reverse=mode == "combination"):
        if not segment.waveforms.size:  # every response falls outside the trace
            continue
        chosen = _choose(segment, samples, domain, _TERMS * accuracy, diagonals)
        if (nbytes := nbytes + chosen.nbytes) > _MOST_BYTES:
            remedy = "raise `tolerance`" if domain == "auto" else "use `domain: auto` or raise `tolerance`"
            raise NsopsError(
                f"this filter needs over {_MOST_BYTES >> 20} MB in the {chosen.name} domain to reach "
                f"{tolerance:g} dB on {samples} samples; {remedy}",
                "domain",
            )
        ends = (chosen.reach, chosen.own) if collects else (chosen.own, chosen.reach)
        parts.append(_Part(chosen.name, *ends, chosen.build(collects)))
    if not parts:
        raise NsopsError("the filter moves every sample out of the trace; give its delays in seconds")
    error = responses.wrap_error + (1 - _WRAP) * accuracy
    return Design(parts, 20 * float(np.log10(error)) if responses.wrap_error > accuracy / 2 else None)


def _choose(
    segment: Segment, samples: int, domain: DomainName, accuracy: float, diagonals: int | None
) -> TimeDomain | MixedDomain | FrequencyDomain:
    if domain == "time":
        return TimeDomain(segment, samples)
    short = segment.compressed(accuracy)
    if domain == "mixed":
        return MixedDomain(short, samples)
    # Only the diagonals spend the share here, and they need the waveforms to be orthogonal.
    frequency = FrequencyDomain(segment.compressed(accuracy / 10), samples, accuracy, diagonals)
    if domain == "frequency":
        return frequency
    allowance = _MODEST_BYTES * len(segment.weights) / samples
    choices = TimeDomain(segment, samples), MixedDomain(short, samples), frequency
    return min(choices, key=lambda choice: (max(choice.nbytes, allowance), choice.cost))
