"""Options that several commands share."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Argument, Option

from nsops.errors import NsopsError

FlowFile = Annotated[str, Argument(metavar="FLOW", help="The flow's YAML file.")]
Inputs = Annotated[list[str] | None, Option("--input", "-i", help="Read this in place of the flow's input.")]
OutputPath = Annotated[str | None, Option("--output", "-o", help="Write this in place of the flow's output.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a parameter: nmo.stretch_mute=1.3, input.gather=cdp."),
]
InputSettings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="An option that `nsops steps input` lists: format=ieee."),
]
Gather = Annotated[
    str | None, Option(help="The keys: cdp, shot, inline,crossline or none. By default they are inferred.")
]
Cluster = Annotated[str, Option(help="threads, local, a scheduler's tcp:// address, or a profile.")]
Scheduler = Annotated[str, Option("--cluster", help="A running scheduler: its address, or a profile.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the outputs, once the new ones are whole.")]
Resume = Annotated[bool, Option("--resume", help="Finish a run that stopped, doing only its missing blocks.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]


def flow_changes(settings: list[str] | None, inputs: list[str] | None, output: str | None) -> dict[str, Any]:
    from nsops.flow.model import parse_settings, with_paths

    return with_paths(parse_settings(settings or []), inputs, output)


def file_changes(settings: list[str] | None, gather: str | None) -> dict[str, Any]:
    """Settings for a command that has no flow, where a bare key is the input's."""
    changes = flow_changes(settings, None, None) | ({"gather": gather} if gather else {})
    return {key if "." in key else f"input.{key}": value for key, value in changes.items()}


@contextmanager
def without_a_flow() -> Iterator[None]:
    """Reword a remedy that names a key of `input:` as the flag that gives it."""
    try:
        yield
    except NsopsError as error:
        from nsops.io.options import Input

        keys = "|".join(Input.model_fields)
        message = re.sub(rf"`({keys}): ?([^`]*)`", lambda m: f"`--set {m[1]}={m[2] or '...'}`", str(error))
        raise NsopsError(re.sub(r"^(input|output): ", "", message)) from error


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. Finished blocks are kept: add --resume to the same command.", file=sys.stderr)
        sys.exit(130)
