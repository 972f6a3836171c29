"""Starts and ends a node's process.

An executable's module imports only this one, and imports its node through `lazy_factory`. A
signal that comes during the slow imports then ends the process as cleanly as a later one.
"""

import importlib.util
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from barrier_ros.errors import BarrierError, InputError
from barrier_ros.optional_dependencies import explaining_missing_packages

if TYPE_CHECKING:
    from rclpy.node import Node

# These end a process by default too. SIGSEGV, SIGBUS, SIGFPE and SIGILL are left out: a process
# cannot go on after such a fault, and a handler would turn its end into an endless loop.
_OTHER_END_SIGNALS = (
    *("SIGHUP", "SIGQUIT", "SIGABRT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGPROF"),
    *("SIGXCPU", "SIGPOLL", "SIGPWR", "SIGSTKFLT", "SIGSYS", "SIGTRAP"),
)


def _end_signals() -> list[int]:
    """Return the signals that ask this process to end."""
    others = [getattr(signal, name) for name in _OTHER_END_SIGNALS if hasattr(signal, name)]
    if hasattr(signal, "SIGRTMIN"):
        others += range(signal.SIGRTMIN, signal.SIGRTMAX + 1)
    # One that is ignored or handled stays so, such as SIGHUP under nohup.
    unused = [number for number in others if signal.getsignal(number) == signal.SIG_DFL]
    return [signal.SIGINT, signal.SIGTERM, *unused]


class Finished(Exception):
    """Raised in a callback to end the process with status 0."""


class EndRequest:
    """Records in `signal` one that would end the process, so that none interrupts a callback."""

    def __init__(self) -> None:
        self.signal = 0
        self._numbers = _end_signals()
        self._read_end, write_end = os.pipe()
        os.set_blocking(write_end, False)
        signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
        for number in self._numbers:
            signal.signal(number, self._record)

    def ignore_signals(self) -> None:
        """Ignore the signals from here on. Python restores their default handlers as it exits."""
        for number in self._numbers:
            signal.signal(number, signal.SIG_IGN)

    def _record(self, number: int, _: object) -> None:
        self.signal = number

    def wake_with(self, wake: Callable[[], object]) -> None:
        """Call `wake` from a thread at a signal, as no handler runs while the executor waits."""

        def watch() -> None:
            while (number := os.read(self._read_end, 1)[0]) not in self._numbers:
                pass
            self.signal = number
            wake()

        threading.Thread(target=watch, daemon=True).start()


def lazy_factory(module: str, name: str) -> Callable[[], "Node"]:
    """Return a function that imports the node class `name` from `module`, and creates the node."""
    return lambda: getattr(importlib.import_module(f"barrier_ros.nodes.{module}"), name)()


def run_node(name: str, create: Callable[[], "Node"]) -> int:
    """Spin the node that `create` makes until it is asked to end, and return the exit status.

    An error is printed after `name`. The node's optional `before_shutdown()` always runs while ROS
    is still up, and its optional `executor_class` replaces rclpy's single-threaded executor.
    """
    request = EndRequest()
    # The matrices are small, so more BLAS threads would only waste CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        start_ros()
        with explaining_missing_packages():
            _spin(create, request)
    except Finished:
        pass
    except BarrierError as error:
        return print_error(name, error)
    finally:
        request.ignore_signals()  # `ros2 launch` signals twice.
    return 0


def print_error(name: str, error: BarrierError) -> int:
    """Print `error` in one line after the program's `name`, and return its exit status."""
    with suppress(OSError):  # The terminal may have been closed.
        print(f"{name}:", error.line, file=sys.stderr)
    return error.exit_status


def start_ros() -> None:
    """Initialise rclpy without its signal handlers, or raise InputError if that is impossible."""
    if importlib.util.find_spec("rclpy") is None:
        raise InputError("rclpy is missing: source a ROS 2 set-up file, or install the extra [ros]")
    import rclpy
    from rclpy.signals import SignalHandlerOptions
    from rclpy.subscription import Subscription

    if not hasattr(Subscription, "CallbackType"):
        raise InputError("this rclpy is too old: the nodes need ROS 2 Jazzy or newer")
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = str(error).split(", at ")[0]
        raise InputError(f"cannot start ROS with these arguments: {cause}") from error


def _spin(create: Callable[[], "Node"], request: EndRequest) -> None:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    try:
        node = create()
        try:
            executor = getattr(node, "executor_class", SingleThreadedExecutor)()
            executor.add_node(node)
            request.wake_with(lambda: executor.create_task(lambda: None))
            while not request.signal:
                executor.spin_once()
        finally:
            getattr(node, "before_shutdown", lambda: None)()
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
