"""Where a file or store is: a local path, or any URL that fsspec knows."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import fsspec

from nsops.errors import NsopsError, RunError, redact


@dataclass(frozen=True)
class Place:
    """A path or URL with the options that reach it. It prints without its credentials."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def at(cls, url: str, options: Mapping[str, Any] | None = None) -> "Place":
        return cls(str(url).removeprefix("file://").rstrip("/") or "/", options or {})

    def __repr__(self) -> str:
        return redact(self.url)

    def __truediv__(self, name: str) -> "Place":
        return replace(self, url=f"{self.url}/{name}")

    def with_suffix(self, suffix: str) -> "Place":
        return replace(self, url=self.url + suffix)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def is_plain_file(self) -> bool:
        """Whether the operating system can read it directly."""
        return self.is_local

    @property
    def suffix(self) -> str:
        return os.path.splitext(str(self))[1].lower()

    @property
    def fs(self) -> fsspec.AbstractFileSystem:
        if self.is_local:
            return fsspec.filesystem("file")
        try:
            # Other processes write here too, so a remembered listing would be a wrong one.
            return fsspec.url_to_fs(self.url, use_listings_cache=False, **self.options)[0]
        except ImportError as error:
            raise NsopsError(f"{self}: {error}; install it (for S3, the nsops extra `s3`)") from None
        except ValueError as error:
            raise NsopsError(f"{self}: {error}; use a path or a URL such as s3://bucket/key") from None

    def exists(self) -> bool:
        return os.path.lexists(self.url) if self.is_local else self.fs.exists(self.url)

    def is_folder(self) -> bool:
        return self.fs.isdir(self.url)

    def size(self) -> int:
        return self.fs.size(self.url)

    def stamp(self) -> str:
        """Changes when the file does."""
        info = self.fs.info(self.url)
        version = next((info[key] for key in ("ETag", "etag", "mtime", "LastModified") if key in info), "")
        return f"{info['size']} {version}"

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        return self.fs.cat_file(self.url, start=start, end=stop)

    def read_ranges(self, starts: list[int], stops: list[int]) -> list[bytes]:
        pieces = self.fs.cat_ranges([self.url] * len(starts), starts, stops)
        for piece in pieces:
            if isinstance(piece, Exception):
                raise piece
        return pieces

    def write(self, content: bytes | memoryview) -> None:
        """Write the whole file or none of it."""
        if not self.is_local:
            self.fs.pipe_file(self.url, bytes(content))
            return
        os.makedirs(os.path.dirname(self.url), exist_ok=True)
        draft = f"{self.url}.{os.urandom(6).hex()}.draft"
        try:
            with open(draft, "wb") as file:
                file.write(content)
            os.replace(draft, self.url)
        finally:
            if os.path.exists(draft):
                os.remove(draft)

    def names(self) -> list[str]:
        """What a folder holds; nothing if there is no such folder."""
        try:
            return [path.rstrip("/").rsplit("/", 1)[-1] for path in self.fs.ls(self.url, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def remove(self) -> None:
        if self.is_local and os.path.islink(self.url):
            os.remove(self.url)
        elif self.exists():
            self.fs.rm(self.url, recursive=True)

    def overlaps(self, other: "Place") -> bool:
        """Whether the two are the same, or one lies inside the other, by any link."""
        if self.is_local and other.is_local:
            if (
                os.path.exists(self.url)
                and os.path.exists(other.url)
                and os.path.samefile(self.url, other.url)
            ):
                return True
            a, b = os.path.realpath(self.url), os.path.realpath(other.url)
        else:
            a, b = str(self), str(other)
        return f"{a}/".startswith(f"{b}/") or f"{b}/".startswith(f"{a}/")


@contextmanager
def reaching(place: Place, verb: str = "read") -> Iterator[None]:
    """Turn a file system's refusal into one message, before any work has been done."""
    try:
        yield
    except (NsopsError, RunError):
        raise
    except FileNotFoundError:
        raise NsopsError(f"cannot {verb} {place}: no such file, folder or bucket; check the path") from None
    except Exception as error:
        # Object stores raise their own classes for a bad endpoint or missing credentials.
        if place.is_local and not isinstance(error, OSError):
            raise
        cause = getattr(error, "strerror", None) or error
        check = "the path and its permissions" if place.is_local else "the address and the credentials"
        raise NsopsError(f"cannot {verb} {place}: {cause}; check {check}") from None
