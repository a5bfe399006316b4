"""The trace headers of an export: the old bytes, brought up to date."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nsops.io.binning import LIVE
from nsops.io.segy.words import (
    CONTROLS,
    HEADER_BYTES,
    SCALAR_OF,
    SCALED,
    SHARED_BYTES,
    STANDARD,
    VARIABLES,
    HeaderMap,
    Rows,
)
from nsops.volume import Array, Layout, Region, occupied

_POSITION_SCALARS = ("coordinate_scalar", "elevation_scalar")
_LARGEST_SHORT = 2**15 - 1


class Positions(NamedTuple):
    """What one block holds in the words that share a scalar."""

    changed: bool
    largest: float
    finest_scalar: int


class Findings(NamedTuple):
    positions: Mapping[str, Positions]
    offsets_changed: bool


@dataclass(frozen=True)
class TraceHeaders:
    """`old` reads the volume's raw headers, if it has them, and `new` writes the file's.

    A `verbatim` export is a copy of what was read, and changes only words whose variables have changed.
    `sampling` holds the words of the sample count and interval. `time_scalar` is one that can hold the
    delay, if any can. `scalars` replace the traces' own, for groups of words that must be written afresh.
    """

    layout: Layout
    old: HeaderMap | None
    new: HeaderMap
    verbatim: bool
    sampling: Mapping[str, int]
    time_scalar: int
    scalars: Mapping[str, int] = field(default_factory=dict)

    @property
    def width(self) -> int:
        """Header extensions have no known layout, so they survive only if they need no conversion."""
        same = self.old and (self.old.kind, self.old.byte_order) == (self.new.kind, self.new.byte_order)
        return self.layout.sizes["header_byte"] if same else HEADER_BYTES

    @property
    def stacked(self) -> bool:
        if self.old:
            return bool(self.layout.variables["raw_headers"].attrs.get("stacked"))
        return "fold" in self.layout.variables and not self.layout.has_gathers

    @property
    def _sources(self) -> list[str]:
        """The variables that give header words their values."""
        wanted = [name for name in self.new.words if name not in CONTROLS]
        wanted += ["fold", "cdp_x", "cdp_y"] * self.stacked
        variables, dims = self.layout.variables, set(self.layout.trace_dims)
        return [n for n in dict.fromkeys(wanted) if n in variables and set(variables[n].dims) <= dims]

    @property
    def names(self) -> list[str]:
        """The variables that each block must bring."""
        wanted = ["trace_mask", "trace_index", *["raw_headers"] * bool(self.old), *self._sources]
        return [name for name in wanted if name in self.layout.blocked]

    def survey(self, region: Region, arrays: Mapping[str, Array]) -> Findings:
        """What must be known of every block before any is written."""
        rows, values = self.old_rows(arrays), self._values(region, arrays)

        def changed(name: str) -> bool:
            return name in values and not np.allclose(values[name], self._old_value(rows, name), 0, 1e-6)

        positions = {}
        for scalar in _POSITION_SCALARS:
            names = SCALED[scalar]
            now = np.abs([values[n] if n in values else self._old_value(rows, n) for n in names])
            finest = self.old.fixed_scalars.get(scalar, self.old.raw(rows, scalar)) if self.old else 0
            positions[scalar] = Positions(
                any(map(changed, names)) or self._recoded(scalar),
                float(now[np.isfinite(now)].max(initial=0)),
                int(np.min(finest, initial=0)),
            )
        return Findings(positions, changed("offset"))

    def _recoded(self, scalar: str) -> bool:
        """Whether a scalar's old bytes would give the wrong values, or too coarse ones, in the new file."""
        if not self.old:
            return False
        shared = set(SCALED[scalar]) & set(self.old.words) & set(self.new.words)
        return scalar in self.old.fixed_scalars or any(self.old.words[n] != self.new.words[n] for n in shared)

    def settled(self, findings: Sequence[Findings]) -> "TraceHeaders":
        """Choose one scalar for the whole file wherever values have changed: hundredths, if they fit."""
        scalars = {}
        for scalar in _POSITION_SCALARS:
            changed, largest, finest = zip(*(found.positions[scalar] for found in findings))
            if any(changed) and scalar in self.new.words:
                choices = [s for s in (-10000, -1000, -100, -10) if s >= min(-100, *finest)]
                scalars[scalar] = next((s for s in choices if max(largest) * -s < 2**31 - 1), 1)
        # Offsets that came from positions stay unwritten only while a reader would get them all again.
        moved = "coordinate_scalar" in scalars or any(found.offsets_changed for found in findings)
        new = replace(self.new, offset_from_coordinates=False) if moved else self.new
        return replace(self, new=new, scalars=scalars)

    def write(
        self,
        rows: Rows,
        region: Region,
        arrays: Mapping[str, Array],
        sequence: Array | None,
        counts: Counter[str],
    ) -> None:
        """Fill a block's rows, which arrive as zeros. `sequence` renumbers them, counting from 0."""
        slots, old_rows = occupied(arrays), self.old_rows(arrays)
        self._carry_over(old_rows, rows)
        self._put_timing(old_rows, rows, arrays)
        self._put_values(old_rows, rows, self._values(region, arrays), counts)
        live, marked_live = arrays["trace_mask"][slots], self.new.status(rows) == LIVE
        identity = self.new.raw(rows, "trace_id") if self.old else 1
        self.new.put(rows, "trace_id", np.where(live == marked_live, identity, np.where(live, 1, 2)))
        if sequence is not None:
            self._renumber(rows, sequence, slots)
        if not (self.verbatim and self.old and self.old.kind == self.new.kind):
            self._copy_to_standard_places(rows)

    def old_rows(self, arrays: Mapping[str, Array]) -> Rows:
        slots = occupied(arrays)
        return arrays["raw_headers"][slots] if self.old else np.zeros((slots.sum(), HEADER_BYTES), np.uint8)

    def _old_value(self, rows: Rows, name: str) -> Array:
        return self.old.value(rows, name) if self.old else np.zeros(len(rows))

    def _values(self, region: Region, arrays: Mapping[str, Array]) -> dict[str, Array]:
        """What each header word should now hold, for each trace."""
        layout = self.layout
        in_block = dict(zip(layout.trace_dims, np.nonzero(occupied(arrays))))
        in_volume = in_block | {key: region[key][in_block[key]] for key in layout.keys}
        traces = len(in_block[layout.keys[0]])
        values = {}
        for name in self._sources:
            variable = layout.variables[name]
            array, places = (
                (arrays[name], in_block) if variable.values is None else (variable.values, in_volume)
            )
            picked = np.broadcast_to(array[tuple(places[dim] for dim in variable.dims)], traces)
            values[name] = np.nan_to_num(picked)  # zero is SEG-Y's "unknown"
        if "shot" in values and (step := layout.variables["shot"].attrs.get("file_step")) and self.old:
            stored = self._old_value(self.old_rows(arrays), "shot")
            values["shot"] = np.where((values["shot"] - stored) % step, values["shot"], stored)
        if self.stacked:
            # A stacked trace stands at its midpoint, with no offset.
            values.setdefault("offset", np.zeros(traces))
            if "fold" in values:
                values["stacked_traces"] = np.minimum(values["fold"], _LARGEST_SHORT)
            for a in [a for a in "xy" if f"cdp_{a}" in values]:
                values = dict.fromkeys([f"source_{a}", f"receiver_{a}"], values[f"cdp_{a}"]) | values
        return {name: now for name, now in values.items() if name in self.new.words}

    def _carry_over(self, old_rows: Rows, rows: Rows) -> None:
        if not self.old:
            return
        turned = old_rows if self.old.byte_order == self.new.byte_order else self.old.swapped(old_rows)
        shared = self.width if self.old.kind == self.new.kind else SHARED_BYTES
        rows[:, :shared] = turned[:, :shared]
        for name, word in self.new.words.items():
            if word != self.old.words.get(name):
                rows[:, word.span] = 0  # junk that readers of the new file would believe

    def _put_timing(self, old_rows: Rows, rows: Rows, arrays: Mapping[str, Array]) -> None:
        stale: Array = np.ones(len(rows), bool)
        if self.verbatim and self.old and self.old.kind == self.new.kind:
            stale = np.logical_not(old_rows.any(axis=1))  # an empty slot that the user has filled
            if "trace_index" in arrays:
                stale &= arrays["trace_index"][occupied(arrays)] < 0
        if self.new.kind == "su":  # which has no binary header to overrule a wrong count or interval
            self._put_sampling(rows)
        if not stale.any():
            return
        part, start = rows[stale], self.layout.time[0]
        self._put_sampling(part)
        # A trace keeps its scalar, and so the precision of its statics, if that can hold the delay.
        self.new.put(
            part,
            "time_scalar",
            np.where(
                self.new.holds(part, "delay", start), self.new.raw(part, "time_scalar"), self.time_scalar
            ),
        )
        for name in SCALED["time_scalar"]:
            times = start if name == "delay" else self._old_value(old_rows, name)[stale]
            # A mute or lag time that the new scalar cannot express is dropped rather than wrapped.
            self.new.put(part, name, np.where(self.new.holds(part, name, times, exactly=False), times, 0))
        rows[stale] = part

    def _put_sampling(self, rows: Rows) -> None:
        for name, value in self.sampling.items():
            self.new.put(rows, name, value)

    def _put_values(self, old_rows: Rows, rows: Rows, values: dict[str, Array], counts: Counter[str]) -> None:
        for scalar, value in self.scalars.items():
            self.new.put(rows, scalar, value)
            values = {name: self._old_value(old_rows, name) for name in SCALED[scalar]} | values
        if self.new.offset_from_coordinates:
            values.pop("offset", None)
        for name, now in values.items():
            stored = np.nan_to_num(self.new.value(rows, name))
            if not (changed := ~np.isclose(now, stored, 0, 1e-9)).any():
                continue
            part = rows[changed]
            self.new.put(part, name, now[changed])
            rows[changed] = part
            if SCALAR_OF.get(name) not in _POSITION_SCALARS:
                rounded = ~np.isclose(self.new.value(part, name), now[changed], 1e-6, 1e-6)
                what = (
                    "offsets were rounded to whole units"
                    if name == "offset"
                    else f"values of {name} were rounded"
                )
                counts.update({f"export: {what}": int(rounded.sum())} if rounded.any() else {})

    def _renumber(self, rows: Rows, sequence: Array, slots: Array) -> None:
        for name in ("sequence_in_line", "sequence_in_file"):
            self.new.put(rows, name, sequence % (2**31 - 1) + 1)
        if {"cdp", "crossline"} & set(self.layout.keys):
            in_gather = np.cumsum(slots, axis=-1)[slots] if self.layout.has_gathers else 1
            self.new.put(rows, "trace_in_cdp", in_gather)

    def _copy_to_standard_places(self, rows: Rows) -> None:
        """Other programs look for a word where the standard puts it, so it goes there too if that is free."""
        for name, word in self.new.words.items():
            usual = STANDARD.get(name)
            if not usual or self.new.kind == "su" and usual.byte > SHARED_BYTES:
                continue
            if word != usual and not any(usual.overlaps(other) for other in self.new.words.values()):
                standard = replace(self.new, words={**self.new.words, name: usual})
                standard.put(rows, name, np.nan_to_num(self.new.value(rows, name)))


def new_map(old: HeaderMap | None, kind: str, byte_order: str, verbatim: bool) -> HeaderMap:
    """The file's words: the standard's, and the user's own wherever their bytes survive."""
    if not old:
        return HeaderMap.standard(kind, byte_order, {})
    whole = (old.kind, old.byte_order) == (kind, byte_order)
    surviving = np.inf if whole else HEADER_BYTES if old.kind == kind else SHARED_BYTES
    words = {name: word for name, word in old.words.items() if word.span.stop <= surviving}
    if verbatim and old.kind == kind and len(words) == len(old.words):
        return replace(old, byte_order=byte_order, extended=old.extended and whole)
    # A word that is in its standard place with another type would be misread there, so it is converted.
    custom = {
        name: word
        for name, word in words.items()
        if word != STANDARD.get(name) and not (name in VARIABLES and word.overlaps(STANDARD[name]))
    }
    return HeaderMap.standard(kind, byte_order, custom, extended=old.extended and whole)
