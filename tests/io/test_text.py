import fsspec
import pytest

from nsops import NsopsError
from nsops.io.text import read_text

TEXT = "# Linie Süd\nq: 50\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end_reads_alike(encoding, ending, tmp_path):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(str(tmp_path / "a"), 1000) == TEXT


def test_reads_a_url():
    fsspec.filesystem("memory").pipe_file("/text/a", TEXT.encode())
    assert read_text("memory://text/a", 1000) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        (b"a" * 101, "limit of 100 bytes"),
        (b"a\n\x01\x02", "a:2: byte 0x01"),
        (b"\xff\xfea", "damaged"),
    ],
)
def test_what_is_not_a_small_text_file_is_refused(content, message, tmp_path):
    if content:
        (tmp_path / "a").write_bytes(content)
    with pytest.raises(NsopsError, match=message):
        read_text(str(tmp_path / "a"), 100)
