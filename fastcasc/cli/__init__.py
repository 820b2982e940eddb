"""The `fastcasc` command."""

import signal
import sys
import warnings
from typing import Annotated

import typer
from typer import Option

import fastcasc as fc
from fastcasc.cli import inspect, judge, reproduce, run, show
from fastcasc.cli.terminal import say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (run.run, show.plot, show.table, inspect.inspect, judge.judge, reproduce.reproduce):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"fastcasc {fc.__version__}")
        raise typer.Exit


@app.callback()
def overview(version: Annotated[bool, Option("--version", callback=_print_version, is_eager=True)] = False) -> None:
    """A fast simulator for cascading reinforcement learning."""


def main() -> None:
    # A batch system ends a job with SIGTERM; as with Ctrl-C, runs under way then get a checkpoint.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", error=True)
            app()
    except Exception as error:
        if not isinstance(error, ValueError | OSError | ImportError | MemoryError | fc.SweepError):
            raise
        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        say(f"error: {cause}", error=True)
        sys.exit(1)
