"""The YAML that users write: flows, header layouts and cluster profiles.

Values follow YAML 1.2, so `1e-6` is a number and `010` is ten. The parser's events are turned into plain
values here, which keeps line numbers, bounds the work, and leaves no way for a tag to run code.
"""

import os
import re
from collections.abc import Iterator
from typing import Any

import yaml

from nsops.errors import NsopsError, redact
from nsops.io.text import read_text

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 200_000

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# What comes with text that was copied from a page: a code fence, or lines of a title above the first key.
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_TITLE = re.compile(r"(?:(?:\w[^:\n]*+|#[^\n]*+| *+)\n){1,10}+(?=\w+ *:)")


class Keyed(dict[str, Any]):
    """A mapping, with the line of each key."""

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}


class Listed(list[Any]):
    """A list, with the line of each item."""

    def __init__(self) -> None:
        self.lines: list[int] = []


def load_document(path: str) -> Any:
    text = _FENCE.sub("", read_text(path, MAX_BYTES))
    title = _TITLE.match(text)
    return parse_document(
        "\n" * title[0].count("\n") + text[title.end() :] if title else text, display_path(path)
    )


def display_path(path: str) -> str:
    """A path as short as it can be while still naming the file."""
    return redact(path) if "://" in path else path.removeprefix(os.getcwd() + os.sep)


def find_config(name: str, folder: str | None = None) -> str | None:
    """A file by its path, or by its name in a `configs` folder beside or above `folder` or here."""
    base = os.path.abspath(folder or "")
    candidates = [os.path.join(base, os.path.expanduser(name))]
    for root in [base, os.path.dirname(base), os.getcwd()]:
        candidates += [os.path.join(root, "configs", name + suffix) for suffix in ("", ".yaml", ".yml")]
    return next(filter(os.path.isfile, candidates), None)


def parse_document(text: str, name: str) -> Any:
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    if "\t" not in text:
        return _Builder(text, name).document()
    # YAML forbids tabs. They are accepted if every usual tab width that parses means the same.
    readings, failures = [], []
    for width in (2, 4, 8):
        try:
            readings.append(_Builder(text.expandtabs(width), name).document())
        except NsopsError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    if any(reading != readings[0] for reading in readings):
        line = text[: text.index("\t")].count("\n") + 1
        raise NsopsError(f"{name}:{line}: the meaning depends on the width of a tab; indent with spaces")
    return readings[0]


class _Builder:
    def __init__(self, text: str, name: str) -> None:
        self._text, self._name = text, name
        self._events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = 0
        self._deepest = 0

    def document(self) -> Any:
        documents = []
        try:
            for event in self._events:
                if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 0)) is not None:
                    documents.append(value)
                    if len(documents) > 1:
                        raise self._error(event, "a second document starts here; keep one to a file")
        except yaml.MarkedYAMLError as error:
            # An unclosed bracket or quote is noticed late; its opening is the place to look.
            unclosed = error.context and ("flow" in error.context or "quoted" in error.context)
            mark = error.context_mark if unclosed else error.problem_mark
            raise NsopsError(
                f"{self._name}:{mark.line + 1 if mark else 1}: not valid YAML: {error.problem}; "
                "check the indentation, brackets and quotes"
            ) from None
        except (yaml.YAMLError, UnicodeError):
            found = yaml.reader.Reader.NON_PRINTABLE.search(self._text)
            line = self._text[: found.start() if found else 0].count("\n") + 1
            raise NsopsError(f"{self._name}:{line}: a character here is not text; remove it") from None
        return documents[0] if documents else None

    def _error(self, event: Any, message: str) -> NsopsError:
        return NsopsError(f"{self._name}:{_line(event)}: {message}")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"*{event.anchor} has no anchor above it; quote it if it is a glob")
            value, size, height = self._anchors[event.anchor]
            self._spend(event, size, depth + height)
            return value
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._error(event, f"the tag {event.tag} is not allowed; write a plain value")
        before, deepest, self._deepest = self._values, self._deepest, depth
        self._spend(event, 1 + len(getattr(event, "value", "")) // 100, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event.value) if not event.style and not event.tag else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(depth + 1)
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return value

    def _spend(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested more than {MAX_DEPTH} deep; flatten it")
        if self._values > MAX_VALUES:
            raise self._error(
                event, f"more than {MAX_VALUES:,} values, aliases included; put long picks in their own file"
            )

    def _list(self, depth: int) -> Listed:
        items = Listed()
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._value(event, depth))
            items.lines.append(_line(event))
        return items

    def _mapping(self, depth: int) -> Keyed:
        items, merged = Keyed(), set()
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            line = _line(event)
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain word; check the brackets")
            key, value = event.value, self._value(next(self._events), depth)
            if key == "<<":
                for other in value if isinstance(value, list) else [value]:
                    if not isinstance(other, Keyed):
                        raise self._error(event, "`<<` merges mappings only; give it an alias of one")
                    for name in [name for name in other if name not in items]:
                        items[name], items.lines[name] = other[name], other.lines[name]
                        merged.add(name)
            elif key in items and key not in merged:
                raise self._error(
                    event, f"'{key}' is given twice (first on line {items.lines[key]}); keep one"
                )
            else:
                items[key], items.lines[key] = value, line
                merged.discard(key)
        return items


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if len(text) < 100 and _NUMBER.fullmatch(text) else text
