"""Turns blocks of a volume into SEG-Y or SU bytes, with headers brought up to date."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nsops.errors import NsopsError, suggest, warn
from nsops.io.binning import LIVE
from nsops.io.options import Output
from nsops.io.segy import samples
from nsops.io.segy.words import (
    CONTROLS,
    HEADER_BYTES,
    SCALED,
    SHARED_BYTES,
    STANDARD,
    HeaderMap,
    Rows,
)
from nsops.volume import Array, Layout, Region, occupied

_SHORT = 2**16 - 1
_POSITION_SCALARS = ("coordinate_scalar", "elevation_scalar")


@dataclass(frozen=True)
class Export:
    """How one volume is written. `old` reads its raw headers, if it has them, and `new` writes the file's.

    A `verbatim` export is a copy of what was read, and changes only words whose variables have changed.
    `scalars` replace the traces' own, for the groups of words that must be written afresh.
    """

    layout: Layout
    options: Output
    old: HeaderMap | None
    new: HeaderMap
    verbatim: bool
    scalars: Mapping[str, int]

    @classmethod
    def plan(cls, layout: Layout, options: Output) -> "Export":
        """Check that the volume fits the format."""
        _check_variable(layout, options)
        origin = layout.variables["raw_headers"].attrs if "raw_headers" in layout.variables else {}
        has_raw = "map" in origin and layout.variables["raw_headers"].dims[:-1] == layout.trace_dims
        old = HeaderMap.from_json(origin["map"]) if has_raw else None
        axis = [layout.time[0], layout.sample_interval, layout.time.size]
        verbatim = bool(
            old
            and origin["verbatim"]
            and not layout.attrs.get("history")
            and np.allclose(origin["timing"][:3], axis, rtol=1e-9, atol=0)
            and (old.kind == options.kind == "segy" or not origin["timing"][3])
        )
        keep_order = (
            old and old.kind == options.kind == "segy" and (verbatim or layout.sizes["header_byte"] > 240)
        )
        usual = old.byte_order if old and keep_order else "big" if options.kind == "segy" else "little"
        new = _new_map(old, options.kind, options.byte_order or usual, verbatim)
        export = cls(layout, options, old, new, verbatim, {})
        export._check_time()
        if lost := sorted({"inline", "crossline", "cdp_x", "cdp_y"} & set(layout.variables) - set(new.words)):
            warn(f"{options.place}: its headers have no place for {', '.join(lost)}, so they are left out")
        return export

    @property
    def header_bytes(self) -> int:
        """Header extensions have no known layout, so they survive only if they need no conversion."""
        same = self.old and (self.old.kind, self.old.byte_order) == (self.new.kind, self.new.byte_order)
        return self.layout.sizes["header_byte"] if same else HEADER_BYTES

    @property
    def samples(self) -> int:
        return (
            self.layout.variables["raw_headers"].attrs["samples"] if self.verbatim else self.layout.time.size
        )

    @property
    def microseconds(self) -> float:
        return round(self.layout.sample_interval * 1e6, 6)

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + 4 * self.samples

    @property
    def short_sampling(self) -> dict[str, int]:
        """The sample count and interval as 16-bit words; zero where one does not fit."""
        values = {"samples": self.samples, "sample_interval": self.microseconds}
        return {name: int(v) if v <= _SHORT and v == int(v) else 0 for name, v in values.items()}

    @property
    def header_names(self) -> list[str]:
        """The variables, other than samples, that go into the file."""
        wanted = ["trace_mask", "trace_index", "fold", *["raw_headers"] * bool(self.old)]
        wanted += [name for name in self.new.words if name not in CONTROLS]
        dims = (self.layout.trace_dims, self.layout.keys, (*self.layout.trace_dims, "header_byte"))
        return [n for n in wanted if n in self.layout.blocked and self.layout.variables[n].dims in dims]

    @property
    def sample_names(self) -> list[str]:
        dead = self.options.variable == "amplitude" and "dead_samples" in self.layout.variables
        return [self.options.variable, *["dead_samples"] * dead]

    def _check_time(self) -> None:
        if self.new.kind == "su" and not all(self.short_sampling.values()):
            raise NsopsError(
                f"SU cannot hold {self.samples:,} samples every {self.microseconds:g} microseconds (whole "
                f"numbers up to {_SHORT:,}); write SEG-Y or zarr"
            )
        if not self.verbatim or self.new.kind == "su":
            self._time_scalar()

    def _time_scalar(self) -> int:
        """The plainest scalar under which the delay is exact."""
        start = self.layout.time[0] * 1000
        for scalar in (1, -10, -100, -1000, 10, 100) if "time_scalar" in self.new.words else (1,):
            stored = start / scalar if scalar > 0 else start * -scalar
            if abs(stored) < 2**15 and abs(stored - round(stored)) < 1e-6:
                return scalar
        raise NsopsError(
            f"a first sample at {start:.9g} ms does not fit the delay header of {self.options.place}; "
            "start the traces on a whole millisecond below 32,768, or write zarr"
        )

    def survey(self, region: Region, arrays: Mapping[str, Array]) -> dict[str, tuple[bool, float, int]]:
        """For each scalar: whether its words have changed, their largest value, and its finest old value."""
        rows, values = self._old_rows(arrays), self._values(region, arrays)
        found = {}
        for scalar in _POSITION_SCALARS:
            old = {name: self._old_value(rows, name) for name in SCALED[scalar]}
            now = {name: values.get(name, stored) for name, stored in old.items()}
            changed = any(not np.allclose(now[name], old[name], rtol=0, atol=1e-6) for name in old)
            changed |= bool(self.old and scalar in self.old.fixed_scalars)
            largest = max(float(np.abs(v[np.isfinite(v)]).max(initial=0)) for v in now.values())
            found[scalar] = (
                changed,
                largest,
                int(self.old.raw(rows, scalar).min(initial=0)) if self.old else 0,
            )
        return found

    def with_scalars(self, surveys: list[dict[str, tuple[bool, float, int]]]) -> "Export":
        """Choose one scalar for the whole file wherever values have changed: hundredths, if they fit."""
        scalars = {}
        for scalar in _POSITION_SCALARS:
            changed, largest, finest = zip(*(survey[scalar] for survey in surveys))
            if any(changed) and scalar in self.new.words:
                choices = [s for s in (-10000, -1000, -100, -10) if s >= min(-100, *finest)]
                scalars[scalar] = next((s for s in choices if max(largest) * -s < 2**31 - 1), 1)
        return replace(self, scalars=scalars)

    def records(
        self, region: Region, arrays: Mapping[str, Array], sequence: Array | None, counts: Counter[str]
    ) -> Rows:
        """The bytes of a block's traces. `sequence` renumbers them, counting from 0."""
        slots = occupied(arrays)
        old_rows = self._old_rows(arrays)
        records = np.zeros((len(old_rows), self.record_bytes), np.uint8)
        rows = records[:, : self.header_bytes]
        self._carry_over(old_rows, rows)
        self._put_values(old_rows, rows, self._values(region, arrays), counts)
        live = arrays["trace_mask"][slots]
        marked_live = (self.old.status(old_rows) == LIVE) if self.old else np.ones(len(rows), bool)
        identity = self.new.raw(rows, "trace_id") if self.old else 1
        self.new.put(rows, "trace_id", np.where(marked_live & ~live, 2, identity))
        self._put_timing(old_rows, rows)
        if sequence is not None:
            self._renumber(rows, sequence, slots)
        traces = self._traces(arrays, slots, old_rows)
        records[:, self.header_bytes :] = samples.encode(traces, self.options.format, self.new.byte_order)
        return records

    def _old_rows(self, arrays: Mapping[str, Array]) -> Rows:
        slots = occupied(arrays)
        return arrays["raw_headers"][slots] if self.old else np.zeros((slots.sum(), HEADER_BYTES), np.uint8)

    def _old_value(self, rows: Rows, name: str) -> Array:
        return self.old.value(rows, name) if self.old else np.zeros(len(rows))

    def _values(self, region: Region, arrays: Mapping[str, Array]) -> dict[str, Array]:
        """What each header word should now hold, for each trace."""
        slots, layout = occupied(arrays), self.layout
        places = np.nonzero(slots)
        values = {
            name: np.nan_to_num(arrays[name][places[: arrays[name].ndim]])  # zero is SEG-Y's "unknown"
            for name in self.header_names
            if name in self.new.words or name == "fold"
        }
        for key, place in zip(layout.keys, places):
            if key in self.new.words and key in layout.variables:
                values[key] = layout.labels(key)[region[key]][place]
        if "shot" in values and (step := layout.variables["shot"].attrs.get("file_step")):
            stored = self._old_value(self._old_rows(arrays), "shot")
            values["shot"] = np.where((values["shot"] - stored) % step, values["shot"], stored)
        if (fold := values.pop("fold", None)) is not None and not layout.has_gathers:
            # A stacked trace stands at its midpoint, with no offset.
            values |= {"stacked_traces": np.minimum(fold, 2**15 - 1), "offset": np.zeros(len(fold))}
            for end in [f"{end}_{a}" for end in ("source", "receiver") for a in "xy"]:
                if f"cdp_{end[-1]}" in arrays:
                    values[end] = np.nan_to_num(arrays[f"cdp_{end[-1]}"][slots])
        return values

    def _carry_over(self, old_rows: Rows, rows: Rows) -> None:
        if not self.old:
            return
        turned = old_rows if self.old.byte_order == self.new.byte_order else self.old.swapped(old_rows)
        shared = self.header_bytes if self.old.kind == self.new.kind else SHARED_BYTES
        rows[:, :shared] = turned[:, :shared]
        for name in set(self.new.words) - set(self.old.words):
            rows[:, self.new.words[name].span] = 0  # junk that readers of the new revision would believe

    def _put_values(self, old_rows: Rows, rows: Rows, values: dict[str, Array], counts: Counter[str]) -> None:
        for scalar, value in self.scalars.items():
            self.new.put(rows, scalar, value)
            values = {name: self._old_value(old_rows, name) for name in SCALED[scalar]} | values
        for name, now in values.items():
            stored = self.old if self.verbatim and self.old and name == "offset" else self.new
            changed = ~np.isclose(now, stored.value(rows if stored is self.new else old_rows, name), 0, 1e-9)
            if changed.any():
                part = rows[changed]
                self.new.put(part, name, now[changed])
                rows[changed] = part
                if name == "offset":
                    rounded = np.abs(self.new.value(part, name) - now[changed]) > 1e-3
                    counts.update(["export: offsets were rounded to whole units"] * int(rounded.sum()))

    def _put_timing(self, old_rows: Rows, rows: Rows) -> None:
        if not self.verbatim or self.new.kind == "su":
            for name, value in self.short_sampling.items():
                self.new.put(rows, name, value)
        same_scalar = self.old and ("time_scalar" in self.old.words) == ("time_scalar" in self.new.words)
        if self.verbatim and (same_scalar or not self.old or not self.old.raw(old_rows, "time_scalar").any()):
            return
        times = {name: self.new.value(rows, name) for name in SCALED["time_scalar"]}
        if self.old and not same_scalar:
            times = {name: self.old.value(old_rows, name) for name in times}
        scalar = self._time_scalar()
        self.new.put(rows, "time_scalar", scalar if scalar != 1 else 0)
        limit = 32.767 * (scalar if scalar > 0 else -1 / scalar)
        for name, values in (times | {"delay": np.full(len(rows), self.layout.time[0])}).items():
            # A mute or lag time that the new scalar cannot express is dropped rather than wrapped.
            self.new.put(rows, name, np.where(np.abs(values) <= limit, values, 0))

    def _renumber(self, rows: Rows, sequence: Array, slots: Array) -> None:
        for name in ("sequence_in_line", "sequence_in_file"):
            self.new.put(rows, name, sequence % (2**31 - 1) + 1)
        if {"cdp", "crossline"} & set(self.layout.keys):
            self.new.put(
                rows, "trace_in_cdp", np.cumsum(slots, axis=-1)[slots] if self.layout.has_gathers else 1
            )

    def _traces(self, arrays: Mapping[str, Array], slots: Array, old_rows: Rows) -> Array:
        values, live = arrays[self.options.variable], arrays["trace_mask"][slots]
        if "frequency" in self.layout.variables[self.options.variable].dims:
            values = values[..., _frequency_index(self.layout, self.options), :]
        if values.ndim == slots.ndim and self.layout.has_gathers:
            values = np.broadcast_to(values[..., None, :], (*slots.shape, values.shape[-1]))
        traces = values[slots].astype(np.float32, copy=False)
        if self.options.format == "ibm" and not np.isfinite(traces[live]).all():
            raise NsopsError(
                f"`{self.options.variable}` holds NaN, which IBM floats cannot; use `format: ieee`"
            )
        traces[~live] = arrays["dead_samples"][slots][~live] if "dead_samples" in arrays else 0
        if self.samples == traces.shape[1] or not self.old:
            return traces
        # The traces were read at different delays, and go back to them.
        late = (self.old.value(old_rows, "delay") - self.layout.time[0]) / self.layout.sample_interval
        own = np.take_along_axis(
            traces, (np.rint(late) * live).astype(int)[:, None] + np.arange(self.samples), 1
        )
        if np.count_nonzero(own) != np.count_nonzero(traces):
            raise NsopsError(
                "samples lie outside their traces' recorded times; drop `raw_headers` to export them"
            )
        return own


def _new_map(old: HeaderMap | None, kind: str, byte_order: str, verbatim: bool) -> HeaderMap:
    """The file's words: the standard's, and the user's own wherever their bytes survive."""
    if old and old.kind == kind and verbatim:
        return replace(old, byte_order=byte_order, extended=old.extended and old.byte_order == byte_order)
    custom = {
        name: word
        for name, word in (old.words if old else {}).items()
        if word != STANDARD.get(name)
        and (word.span.stop <= SHARED_BYTES or old and old.kind == kind and old.byte_order == byte_order)
    }
    extended = bool(old and old.extended and (old.kind, old.byte_order) == (kind, byte_order))
    return HeaderMap.standard(kind, byte_order, custom, extended=extended)


def _check_variable(layout: Layout, options: Output) -> None:
    traces = [name for name in layout.blocked if layout.variables[name].dims[-1] == "time"]
    if options.variable not in traces:
        remedy = suggest(options.variable, traces)
        raise NsopsError(f"the volume has no traces called '{options.variable}'; {remedy}", "variable")
    extra = set(layout.variables[options.variable].dims) - {*layout.trace_dims, "time"}
    if extra - {"frequency"}:
        raise NsopsError(f"`{options.variable}` also varies with {extra.pop()}; write it to zarr", "variable")
    if extra:
        _frequency_index(layout, options)
    elif options.frequency:
        raise NsopsError(f"`{options.variable}` has no frequencies; remove `frequency`", "frequency")


def _frequency_index(layout: Layout, options: Output) -> int:
    frequencies: Any = layout.labels("frequency").tolist()
    wanted = options.frequency or (frequencies[0] if len(frequencies) == 1 else math.nan)
    for index, frequency in enumerate(frequencies):
        if math.isclose(frequency, wanted, rel_tol=1e-3):
            return index
    choices = ", ".join(f"{frequency:.4g}" for frequency in frequencies)
    raise NsopsError(f"a file holds one frequency; set `frequency` to one of {choices}", "frequency")
