"""Zarr stores that nsops writes: one chunk for each block, a checksum on each, and the metadata last."""

import base64
import json
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store as ZarrStore
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, WrapperStore

from nsops.errors import NsopsError
from nsops.io.places import Place
from nsops.volume import FORMAT, Array, Grid, Layout, Region, Variable, as_index, checked_samples, occupied

RECORD = "trace_mask/nsops.json"
"""The run's record. Inside an array's folder it is hidden from zarr, and xarray does not copy it, so a
store that has it was written here, with every chunk that holds a trace."""

_PRESENCE = ("trace_mask", "trace_index")


class _MissingChunk(Exception):
    pass


class _Strict(WrapperStore[ZarrStore]):
    """Zarr reads an absent chunk as zeros. This store does not."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if (chunk := await self._store.get(key, prototype, byte_range)) is None:
            raise _MissingChunk(key)
        return chunk


def zarr_store(place: Place, read_only: bool = True) -> ZarrStore:
    if place.is_local:
        return LocalStore(place.url, read_only=read_only)
    return FsspecStore.from_url(place.url, {"use_listings_cache": False, **place.options}, read_only)


def check_storable(layout: Layout) -> None:
    for name, variable in layout.variables.items():
        if np.dtype(variable.dtype).kind not in "biufc" or "/" in name:
            raise NsopsError(
                f"`{name}` ({variable.dtype}) cannot be stored; drop it, or make it plain numbers"
            )


@dataclass(frozen=True)
class Store:
    """A volume in a zarr store. It is both a source and a place to write blocks."""

    place: Place
    layout: Layout
    grain: Mapping[str, int]
    arrays: Mapping[str, dict[str, Any]]
    nan: str = "refuse"

    @classmethod
    def create(cls, place: Place, layout: Layout, grid: Grid) -> "Store":
        """A store to be written. Nothing is at `place` until blocks are, and no metadata until `finish`."""
        files = _metadata(layout, grid.block)
        return cls(
            place, layout, grid.block, {n: json.loads(files[f"{n}/zarr.json"]) for n in layout.blocked}
        )

    @property
    def names(self) -> tuple[str, ...]:
        return self.layout.blocked

    def _array(self, name: str, store: ZarrStore) -> zarr.Array[Any]:
        config: Any = {"write_empty_chunks": True}
        return zarr.Array(zarr.AsyncArray(self.arrays[name], StorePath(store, name), config))  # type: ignore[call-overload]

    def write(self, region: Region, arrays: Mapping[str, Array], counts: Counter[str]) -> None:
        """Write one whole block, so that no two tasks share a chunk. Empty bins cost no chunks."""
        store, empty = zarr_store(self.place, read_only=False), not occupied(arrays).any()
        for name in self.names:
            if not empty or name in _PRESENCE or arrays[name].any():
                self._array(name, store)[tuple(map(as_index, region.values()))] = arrays[name]

    def finish(self, attrs: Mapping[str, Any], record: Mapping[str, Any]) -> None:
        files = _metadata(replace(self.layout, attrs={**self.layout.attrs, **attrs}), self.grain)
        files[RECORD] = json.dumps({**record, "arrays": list(self.layout.variables)}, indent=1).encode()
        for name in sorted(files, key=lambda name: name == "zarr.json"):
            (self.place / name).write(files[name])

    def read(self, region: Region, names: Collection[str], counts: Counter[str]) -> dict[str, Array]:
        wanted = {*names, *["trace_mask"] * ("amplitude" in names)}
        parts = list(Grid({key: self.layout.sizes[key] for key in region}, self.grain).split(region))
        arrays = {}
        for name in wanted:
            if len(parts) == 1:
                arrays[name] = self._read_part(name, region)
                continue
            arrays[name] = np.empty(self.layout.shape(name, region), self.layout.variables[name].dtype)
            for part, place in parts:
                arrays[name][place] = self._read_part(name, part)
        if "amplitude" in arrays:
            samples, live = arrays["amplitude"], arrays["trace_mask"]
            arrays["amplitude"] = checked_samples(self.layout, region, samples, live, self.nan, counts)
        return {name: arrays[name] for name in names}

    def _read_part(self, name: str, part: Region) -> Array:
        """A variable over bins that lie in one chunk."""
        try:
            values = self._array(name, _Strict(zarr_store(self.place))).oindex[
                tuple(map(as_index, part.values()))
            ]
            return np.ascontiguousarray(values)
        except _MissingChunk:
            presence = [] if name in _PRESENCE else [n for n in _PRESENCE if n in self.arrays]
            if presence and not occupied({n: self._read_part(n, part) for n in presence}).any():
                return np.zeros(self.layout.shape(name, part), self.layout.variables[name].dtype)
            fault = "missing"
        except (ValueError, RuntimeError):
            fault = "corrupt"
        chunk = "/".join(str(part[key][0] // self.grain[key]) for key in part)
        raise NsopsError(
            f"{self.place}: chunk {name}/c/{chunk} ({self.layout.name_bins(part)}) is {fault}; "
            "restore the store from a copy, or write it again"
        )


def _metadata(layout: Layout, block: Mapping[str, int]) -> dict[str, bytes]:
    """Every file of a store but the chunks of its blocks."""
    files: dict[str, Any] = {}
    coordinates = [name for name, v in layout.variables.items() if v.coordinate and v.dims != (name,)]
    attrs = {**layout.attrs, "nsops_format": FORMAT, "coordinates": " ".join(coordinates)}
    group = zarr.create_group(store := MemoryStore(files), zarr_format=3, attributes=_plain(attrs))
    for name, variable in layout.variables.items():
        shape = layout.shape(name)
        whole = variable.values is not None
        array = group.create_array(
            name,
            shape=shape,
            chunks=tuple(max(n if whole else block.get(dim, n), 1) for dim, n in zip(variable.dims, shape)),
            dtype=np.dtype(variable.dtype),
            # LZ4 is some twenty times as fast as zstd on seismic samples, which hardly compress anyway.
            compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
            dimension_names=variable.dims,
            attributes=_plain(variable.attrs),
            config={"write_empty_chunks": True},
        )
        if variable.values is not None:
            array[...] = variable.values
    with warnings.catch_warnings():
        # Zarr warns that this is an extension of its format, and xarray warns if it is absent.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    return {name: content.to_bytes() for name, content in files.items()}


def _plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    def convert(value: Any) -> Any:
        if isinstance(value, bytes):
            return base64.b64encode(value).decode()
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.loads(json.dumps({k: v for k, v in attrs.items() if k != "_FillValue"}, default=convert))


def read_record(place: Place) -> dict[str, Any] | None:
    """What the run that wrote a store recorded; None for a store that nsops did not write."""
    try:
        record = json.loads((place / RECORD).read())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return record if isinstance(record, dict) else None


def open_store(place: Place, nan: str) -> Store | None:
    """The store, if nsops wrote it and nothing has been added since."""
    if (record := read_record(place)) is None:
        return None
    try:
        root = json.loads((place / "zarr.json").read())
        attrs = dict(root["attributes"])
        arrays = (root.get("consolidated_metadata") or {}).get("metadata", {})
        check_format(place, attrs)
        if set(arrays) != set(record["arrays"]):
            return None
        coordinates = attrs.pop("coordinates", "").split()
        sizes, variables = {}, {}
        for name in record["arrays"]:
            array = arrays[name]
            dims = tuple(array.get("dimension_names") or ())
            sizes.update(zip(dims, array["shape"]))
            is_coordinate = name in coordinates or dims == (name,)
            variables[name] = Variable(dims, np.dtype(array["data_type"]), array["attributes"], is_coordinate)
        layout = Layout(sizes, variables, attrs, record.get("known", {}))
        chunks = arrays["trace_mask"]["chunk_grid"]["configuration"]["chunk_shape"]
        store = Store(place, layout, dict(zip(layout.keys, chunks)), arrays, nan)
        small = {
            name: replace(v, values=np.asarray(store._array(name, _Strict(zarr_store(place)))[...]))
            for name, v in variables.items()
            if v.dims[: len(layout.keys)] != layout.keys or v.dims == (name,)
        }
    except NsopsError:
        raise
    except (KeyError, TypeError, ValueError, RuntimeError, _MissingChunk) as error:
        raise NsopsError(
            f"{place}: its metadata or axes are damaged ({error}); restore it from a copy, or write it again"
        ) from None
    return replace(store, layout=layout.with_variables(**small))


def check_format(place: Place, attrs: Mapping[str, Any]) -> None:
    if attrs.get("nsops_format", FORMAT) != FORMAT:
        raise NsopsError(
            f"{place} has store format {attrs['nsops_format']}, and this nsops reads {FORMAT}; upgrade nsops"
        )
