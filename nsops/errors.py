"""How nsops tells a user that something is wrong."""

import difflib
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("nsops")
"""Choices that nsops made for the user, at INFO level. The command line prints them."""


class NsopsError(ValueError):
    """A mistake in the input, the flow or the request. The message names the cause and the remedy.

    `parameter` is the key at fault, if there is one, so that a flow can point to its line.
    """

    def __init__(self, message: str, parameter: str | None = None) -> None:
        super().__init__(redact(message))
        self.parameter = parameter


class RunError(RuntimeError):
    """A run stopped for a reason that is not in its input, such as a full disk. It can be resumed."""


class NsopsWarning(UserWarning):
    """Input that can be processed but may not mean what the user thinks."""


def redact(text: str) -> str:
    """Text without the passwords and signatures that URLs in it may carry."""
    text = re.sub(r"(?<=://)[^\s/@:]*:[^\s@]*@|(?<=://)[^\s/@]*@", "", text)
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*", r"\1", text)


def warn(message: str) -> None:
    warnings.warn(redact(message), NsopsWarning, stacklevel=3)


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Say where an `NsopsError` raised inside comes from."""
    try:
        yield
    except NsopsError as error:
        error.args = (redact(f"{prefix}: {error}"),)
        raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest choice or, if none is near, all of them."""
    names = list(choices)
    if nearest := difflib.get_close_matches(word.lower(), names, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}" if names else "remove it"
