"""How nsops tells a user that something is wrong."""

import difflib
import logging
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
        super().__init__(message)
        self.parameter = parameter


class NsopsWarning(UserWarning):
    """Input that can be processed but may not mean what the user thinks."""


def warn(message: str) -> None:
    warnings.warn(message, NsopsWarning, stacklevel=3)


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Say where an `NsopsError` raised inside comes from."""
    try:
        yield
    except NsopsError as error:
        error.args = (f"{prefix}: {error}",)
        raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest choice or, if none is near, all of them."""
    names = list(choices)
    if nearest := difflib.get_close_matches(word.lower(), names, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}" if names else "remove it"
