"""The `prwkit` command."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .._utils.memory import memory_limit
from .._utils.warnings import PluginError
from .._utils.words import printable
from .._version import __version__
from . import diagnose, distance, info, matrix

_USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError, FloatingPointError, PluginError)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"prwkit: error: {message}. See '{self.prog} --help'.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="prwkit", description="The projection robust Wasserstein distance between point clouds.")
    parser.add_argument("--version", action="version", version=f"prwkit {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (distance, diagnose, matrix, info):
        module.add_commands(commands)
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_: print(
                f"prwkit: warning: {printable(str(message))}", file=sys.stderr
            )
            options.command(options)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except _USER_ERRORS as error:
        print(f"prwkit: error: {printable(_one_line(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("prwkit: interrupted", file=sys.stderr)
        return 130
    return 0


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError) and not str(error):
        return f"The memory, of {memory_limit() / 1e9:,.1f} GB, ran out. Take a sample of the rows."
    return " ".join(str(error).splitlines()) or type(error).__name__


def run() -> NoReturn:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(main())
