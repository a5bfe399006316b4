"""SEG-Y and SU files for tests, put together byte by byte with no help from nsops."""

import struct

import numpy as np
import segyio

from nsops.cli import main

DTYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}
WORDS = {
    "shot": (9, "i"), "channel": (13, "i"), "cdp": (21, "i"), "trace_id": (29, "h"), "offset": (37, "i"),
    "scalar": (71, "h"), "source_x": (73, "i"), "source_y": (77, "i"), "receiver_x": (81, "i"),
    "receiver_y": (85, "i"), "coordinate_unit": (89, "h"), "static": (99, "h"), "delay": (109, "h"),
    "samples": (115, "H"), "interval": (117, "H"), "cdp_x": (181, "i"), "cdp_y": (185, "i"),
    "inline": (189, "i"), "crossline": (193, "i"), "time_scalar": (215, "h"),
}  # fmt: skip


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def trace_bytes(traces, order=">", code=5, extension=b"", words=None, **headers):
    """`headers` gives named words, and `words` others by (byte, struct code): one value, or one a trace."""
    named = {"samples": traces.shape[1] % 2**16, "interval": 4000, **headers}
    fields = {**{WORDS[name]: values for name, values in named.items()}, **(words or {})}
    content = bytearray()
    for number, trace in enumerate(traces):
        header = bytearray(240) + extension
        for (byte, kind), values in fields.items():
            struct.pack_into(
                order + kind, header, byte - 1, np.broadcast_to(values, len(traces))[number].item()
            )
        content += header + (
            trace.tobytes() if code is None else trace.astype(order + DTYPES[code]).tobytes()
        )
    return bytes(content)


def write_su(path, traces, order="<", **headers):
    path.write_bytes(trace_bytes(traces, order, **headers))
    return path


def write_segy(
    path, traces, order=">", code=5, binary=None, text="C 1 TEST", between=b"", after=b"", **headers
):
    """`binary` gives words of the binary header by (byte in the file, struct code)."""
    head = bytearray(text if isinstance(text, bytes) else text.ljust(3200).encode("cp037")) + bytearray(400)
    usual = {(3217, "H"): 4000, (3221, "H"): traces.shape[1] % 2**16, (3225, "h"): code, (3501, "B"): 1}
    for (byte, kind), value in {**usual, **(binary or {})}.items():
        struct.pack_into(order + kind, head, byte - 1, value)
    path.write_bytes(bytes(head) + between + trace_bytes(traces, order, code, **headers) + after)
    return path


def write_cmps(path, cdps=6, fold=4, samples=50, **more):
    """A line of CMP gathers. Returns the path and the samples as (cdp, trace, time)."""
    gathers = noise(cdps, fold, samples)
    cdp, slot = np.divmod(np.arange(cdps * fold), fold)
    headers = {"cdp": cdp + 1, "offset": 100 * (slot + 1), **more}
    return write_segy(path, gathers.reshape(-1, samples), **headers), gathers


def segyio_header(path, field, endian="big"):
    with segyio.open(path, ignore_geometry=True, endian=endian) as file:
        return file.attributes(field)[:]


def command(capsys, *arguments):
    """Run the command line in this process: its exit code, and what it wrote to each stream."""
    code = 0
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        code = stop.code
    return code, *capsys.readouterr()
