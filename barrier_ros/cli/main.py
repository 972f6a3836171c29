"""Parses the command line and turns known errors into one line and an exit status."""

import argparse
import atexit
import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from barrier_ros import __version__
from barrier_ros.errors import BarrierError, InputError
from barrier_ros.optional_dependencies import explaining_missing_packages

# Each subcommand is the module of that name in this package.
COMMANDS = {
    "certify": "train a barrier certificate on recorded runs and bound its risk",
    "extend": "update a certificate's risk bound with fresh runs",
    "replay": "give the monitor's verdicts on recorded runs, and try the safety filter on them",
    "verify": "check a certificate's proof again",
    "inspect": "show what a log or a certificate holds",
    "extract": "write each run of some logs as a CSV file",
    "init": "draft a problem file from the logs of a few pilot runs",
    "plan": "say how many runs to record",
    "simulate": "write runs of an example system",
    "demo": "record, certify and monitor an example through the real nodes",
}
_END_SIGNALS = (signal.SIGTERM, signal.SIGHUP)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _run(argv: Sequence[str]) -> int:
    parser = _Parser(prog="barrier-ros", description="Safety certificates from recorded runs.")
    parser.add_argument("--version", action="version", version=f"barrier-ros {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported, which keeps start-up short.
        if name in argv[:1]:
            module = importlib.import_module(f"barrier_ros.cli.{name}")
            module.configure(command)
            if name != "init":
                command.add_argument("--json", action="store_true", help="print the result as JSON")
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(argv)
    status: int = arguments.run(arguments)
    sys.stdout.flush()
    return status


class _Terminated(KeyboardInterrupt):
    """Raised at SIGTERM or SIGHUP, so that processes and files are cleaned up as after Ctrl-C."""


def _raise_terminated(number: int, _: object) -> NoReturn:
    # A closed terminal sends SIGHUP twice, and a second signal must not cut the clean-up short.
    for each in _END_SIGNALS:
        signal.signal(each, lambda *_: None)
    raise _Terminated(number)


def _handle_end_signals() -> None:
    for number in _END_SIGNALS:
        # `nohup` has the signal ignored, and it must stay so.
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _raise_terminated)


def _tune_process() -> None:
    # The matrices are small, so more BLAS threads would only busy-wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # torch and matplotlib create many permanent objects. Repeated garbage collection over them,
    # and once more at exit, would cost `certify` about a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with `argv`, or with the arguments of this process. Return its status."""
    if argv is None:
        _tune_process()
        _handle_end_signals()
    try:
        with explaining_missing_packages():
            return _run(sys.argv[1:] if argv is None else argv)
    except BarrierError as error:
        print("barrier-ros:", error.line, file=sys.stderr)
        return error.exit_status
    except _Terminated as terminated:
        return 128 + int(terminated.args[0])
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
