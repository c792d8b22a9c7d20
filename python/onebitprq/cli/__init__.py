"""The `onebitprq` command. Each subcommand is a module with `add_flags` and `main`."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._version import __version__
from ..support.checks import InputError
from . import console, interrupts
from .flags import Parser

_COMMANDS = {
    "run": "run one headless flowgraph and report its BER",
    "sweep": "measure BER curves over a grid of settings",
    "plot": "draw the results of one sweep, or overlay several",
    "reproduce": "make the paper's figures and table",
    "detect": "turn a recording or a capture into bits, symbols or LLRs",
    "train-obmnet": "train OBMNet's step sizes for a system",
    "grc": "open GNU Radio Companion with these blocks",
}


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        interrupts.bound_the_wait()
        console.print_in_any_encoding()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except InputError as error:
        return _fail(str(error), 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error.filename or 'input or output'}: {error.strerror or error}", 2)
    except MemoryError:
        return _fail("out of memory; use fewer antennas, users or jobs, or a shorter list", 2)
    except KeyboardInterrupt:
        return interrupts.STATUS


def _dispatch(arguments: list[str]) -> int:
    parser = Parser(prog="onebitprq", description="One-bit massive MIMO reception with PRQ.")
    parser.add_argument("--version", action="version", version=f"onebitprq {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if arguments[:1] == [name]:  # the others' imports would only slow the start
            module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
            module.add_flags(command)
            command.set_defaults(main=module.main)
            if hasattr(module, "rearranged"):
                arguments[1:] = module.rearranged(arguments[1:])
    given = parser.parse_args(arguments)
    return given.main(given)


def _fail(message: str, status: int) -> int:
    print(f"onebitprq: error: {' '.join(message.splitlines())}", file=sys.stderr)
    return status


def _show_warning(message: Warning | str, *_where: Any, **_more: Any) -> None:
    print(f"onebitprq: warning: {message}", file=sys.stderr)
