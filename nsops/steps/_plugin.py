"""Turns a user's NumPy function into a step."""

import inspect
import typing
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pydantic import create_model

from nsops.errors import NsopsError, RunError, prefixed
from nsops.steps._base import Operation, Plan, Step, require_offsets
from nsops.volume import Array, Block, Layout

_OF_THE_VOLUME = ("time", "sample_interval")


class _FunctionStep(Step):
    function: ClassVar[Callable[..., Array]]
    inputs: ClassVar[tuple[str, ...]]

    def plan(self, layout: Layout) -> Plan:
        if "offset" in self.inputs:
            require_offsets(layout)
        headers = [name for name in self.inputs if name not in (*_OF_THE_VOLUME, *layout.keys)]
        for name in headers:
            if name not in layout.blocked or layout.variables[name].dims != layout.trace_dims:
                raise NsopsError(
                    f"needs the header `{name}`, which the volume lacks; add it under `headers:`"
                )
        return Plan(layout, [Operation(self._apply, reads=("amplitude", "trace_mask", *headers))])

    def _apply(self, block: Block) -> dict[str, Array]:
        live, layout = block["trace_mask"], block.layout
        result = np.zeros_like(block["amplitude"])
        given: dict[str, Any] = {"time": layout.time.copy(), "sample_interval": layout.sample_interval}
        for index in map(tuple, np.argwhere(live.any(-1) if layout.has_gathers else live)):
            # A trace of a stack comes as a gather of one, so the function never sees where blocks end.
            slots = (*index, live[index]) if layout.has_gathers else tuple([i] for i in index)
            given |= {key: block.labels(key)[i] for key, i in zip(layout.keys, index)}
            inputs = [given[name] if name in given else block[name][slots] for name in self.inputs]
            result[slots] = self._checked(block["amplitude"][slots], inputs, block.name_bin(index))
        return {"amplitude": result}

    def _checked(self, traces: Array, inputs: list[Any], gather: str) -> Array:
        try:
            with prefixed(gather):
                result = np.asarray(type(self).function(traces, *inputs, **dict(self)))
        except NsopsError:
            raise
        except Exception as error:
            raise RunError(f"{self.name}: failed at {gather}: {type(error).__name__}: {error}") from error
        if result.shape != traces.shape or result.dtype.kind not in "iuf":
            raise RunError(
                f"{self.name}: returned {result.dtype} {result.shape} at {gather}, not {traces.shape}"
            )
        if not np.isfinite(result).all():
            raise RunError(f"{self.name}: returned NaN or infinite samples at {gather}")
        return result


def step(function: Callable[..., Array]) -> type[Step]:
    """Make a flow step of a function from a gather's live traces, shaped (trace, time), to new ones.

    Further positional arguments ask, by their names, for `time`, `sample_interval`, a key such as `cdp`, or a
    per-trace header such as `offset`. Keyword-only arguments are the step's parameters, checked against their
    annotations. The docstring is its help. The function itself stays available as `.function`.
    """
    hints = typing.get_type_hints(function, include_extras=True)
    arguments = list(inspect.signature(function).parameters.values())
    if not arguments or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
        raise TypeError(f"{function.__name__} must take the traces first, and name every argument")
    options = [a for a in arguments[1:] if a.kind == a.KEYWORD_ONLY or a.default is not a.empty]
    fields: dict[str, Any] = {
        a.name: (hints.get(a.name, Any), ... if a.default is a.empty else a.default) for a in options
    }
    model = create_model(
        function.__name__,
        __base__=_FunctionStep,
        __module__=function.__module__,
        __doc__=inspect.getdoc(function) or "",
        **fields,
    )
    model.name, model.function = function.__name__, function
    model.inputs = tuple(a.name for a in arguments[1:] if a not in options)
    return model
