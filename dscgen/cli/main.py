"""Derive, verify and run dual scattering channel schemes."""

import argparse
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from typing import NoReturn

from dscgen import __version__
from dscgen.support.errors import DscgenError, DscgenWarning, InputError, unknown_name
from dscgen.support.launch import launch
from dscgen.support.startup import defer_unused_imports, own_process

COMMANDS = (
    "list",
    "new",
    "derive",
    "generate",
    "verify",
    "mesh",
    "stability",
    "partition",
    "run",
    "converge",
)

_UNDER_MPI = ("run", "converge")
DONE, FAILED, BAD_INPUT = 0, 1, 2
_SIGNALLED = 128  # plus the signal's number, as shells report it


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a user's name may not fit the encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    is_shared = next((word for word in words if not word.startswith("-")), "") in _UNDER_MPI
    if argv is None:
        own_process()
        if is_shared:  # the commands that run cases
            defer_unused_imports()
    if not is_shared or launch().rank == 0 or os.environ.get("DSCGEN_TRACEBACK"):
        return _status(words)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        status = _status(words)
    # Without MPI to wait for it, a failure here could end rank 0 before that has said why.
    return status if "mpi4py.MPI" in sys.modules else DONE


def _status(words: Sequence[str]) -> int:
    try:
        return _execute(_parse(words))
    except DscgenError as error:
        return _complain(str(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
    except KeyboardInterrupt as stop:
        print(f"dscgen: {str(stop) or 'interrupted.'}", file=sys.stderr)
        return _SIGNALLED + getattr(stop, "signal_number", signal.SIGINT)
    except BrokenPipeError:  # the reader has seen enough; keep the last flush quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _SIGNALLED + signal.SIGPIPE
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space."
        return _complain(f"{place}{error.strerror or error}. {remedy}", BAD_INPUT)
    except MemoryError:
        return _complain("out of memory. Use a coarser mesh or a larger machine.", FAILED)
    except Exception as error:
        if os.environ.get("DSCGEN_TRACEBACK"):
            raise
        return _complain(
            f"{type(error).__name__}: {error}\nThis is a fault in dscgen. To report it, run again "
            "with DSCGEN_TRACEBACK=1, which shows where it arose.",
            FAILED,
        )


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removesuffix('.')}. See `{self.prog} --help`.")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="dscgen",
        description=__doc__,
        epilog="Exit status: 0 done, 1 a check failed or the run is unstable, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"dscgen {__version__}")
    parser.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in words[:1] if words and words[0] in COMMANDS else COMMANDS:
        module = import_module(f"dscgen.cli.{name}")
        about = module.__doc__ or ""
        command = commands.add_parser(
            name, help=about.partition("\n")[0], description=about, allow_abbrev=False
        )
        module.add_arguments(command)
        command.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print JSON, not text"
        )
        command.set_defaults(execute=module.execute)
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise InputError(unknown_name("command", words[0], COMMANDS))
    return parser.parse_args(words)


def _execute(arguments: argparse.Namespace) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("default", DscgenWarning)
        warnings.showwarning = _show_warning
        report = arguments.execute(arguments)
    print(report.as_json() if arguments.json else report.text, flush=True)
    return DONE if report.passed else FAILED


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"dscgen: warning: {message}", file=sys.stderr, flush=True)


def _complain(message: str, status: int) -> int:
    print(f"dscgen: error: {message}", file=sys.stderr)
    return status
