"""The layout of a SEG-Y or SU file: its binary header, and where its traces lie."""

from dataclasses import dataclass

import numpy as np

from nsops.io.places import Place
from nsops.io.records import RecordFile
from nsops.io.segy import samples
from nsops.io.segy.words import HEADER_BYTES, STANDARD, Word

BINARY_BYTES = 400

# Bytes count from the start of the binary header. Those from 61 on, bar 301 to 306, came with revision 2.
BINARY = {
    "traces_per_ensemble": Word(13, "uint16"), "auxiliary_per_ensemble": Word(15, "uint16"),
    "sample_interval": Word(17, "uint16"), "samples": Word(21, "uint16"), "format": Word(25, "int16"),
    "fold": Word(27, "uint16"), "sorting": Word(29, "int16"), "length_unit": Word(55, "int16"),
    "long_samples": Word(69, "uint32"), "long_sample_interval": Word(73, "float64"), "byte_order": Word(97),
    "fixed_length": Word(303, "int16"), "text_headers": Word(305, "int16"),
    "extensions": Word(307), "extensions_2_1": Word(307, "int16"),
    "traces": Word(313, "uint64"), "first_trace": Word(321, "uint64"), "trailers": Word(329),
}  # fmt: skip
BYTE_ORDER_MARK = 0x01020304
STACKED = 4  # the sorting code of a stack


def read_word(content: bytes, word: Word, byte_order: str) -> int:
    return word.read(np.frombuffer(content, np.uint8)[None], byte_order)[0].item()


def revision_of(binary: bytes) -> int:
    """Revision 1 is a 16-bit 0x0100, which little-endian writers store either way round."""
    major = binary[300] or binary[301]
    return major if major in (1, 2) and max(binary[300:302]) <= 2 else 0


@dataclass(frozen=True)
class Structure:
    """One reading of a file's layout."""

    place: Place
    kind: str
    byte_order: str
    format: str
    start: int
    stop: int
    header_bytes: int = HEADER_BYTES
    samples: int = 0
    binary: bytes = bytes(BINARY_BYTES)
    text: bytes = b""

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * samples.width(self.format)

    @property
    def traces(self) -> int:
        return (self.stop - self.start) // self.record_bytes

    @property
    def spare_bytes(self) -> int:
        return (self.stop - self.start) % self.record_bytes

    @property
    def records(self) -> RecordFile:
        return RecordFile(self.place, self.start, self.record_bytes, self.traces)

    @property
    def revision(self) -> int:
        return revision_of(self.binary)

    def says(self, name: str) -> int:
        return read_word(self.binary, BINARY[name], self.byte_order)

    def header(self, trace: int) -> bytes:
        start = self.start + trace * self.record_bytes
        return self.place.read(start, start + self.header_bytes).ljust(self.header_bytes, b"\0")

    def alignment(self) -> int:
        """Evidence that later headers lie where this reading puts them: 1 for, -1 against, 0 none."""
        whole = (self.stop - self.start - HEADER_BYTES) // self.record_bytes
        sampling = slice(STANDARD["samples"].span.start, STANDARD["sample_interval"].span.stop)
        first = self.header(0)[sampling]
        if whole < 1 or not any(first):
            return 0
        return 1 if any(self.header(trace)[sampling] == first for trace in {1, min(2, whole)}) else -1
