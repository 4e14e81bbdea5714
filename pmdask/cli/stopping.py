"""Stop on Ctrl-C, SIGTERM or SIGHUP: tidily if that is quick, and in any case soon."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

STOPPED = "Stopped. The same command continues from the finished work."
#: Seconds for tidying up. Slurm and Kubernetes allow 30 before they kill.
_GRACE = 10


@contextmanager
def stoppable(is_program: bool) -> Iterator[None]:
    """Each signal raises `KeyboardInterrupt`. Only a program of its own is ended by force."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    deadline = threading.Timer(_GRACE, _give_up)
    deadline.daemon = True
    received: list[int] = []

    def stop(number: int, _: Any) -> None:
        received.append(number)
        # A launcher may pass on a signal that this process had too; Ctrl-C twice means now.
        if len(received) == 1:
            if is_program:
                deadline.start()
            raise KeyboardInterrupt
        if number == signal.SIGINT:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, stop) for number in _stopping_signals()}
    try:
        yield
    except Exception:
        # Libraries turn an interruption into errors of their own.
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        deadline.cancel()
        for number, handler in previous.items():
            signal.signal(number, handler)


def exit_now(exit_status: int) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(exit_status)


def _stopping_signals() -> list[signal.Signals]:
    # Windows has no hang-up, and nohup has it ignored so that the command outlives its terminal.
    heeds_hang_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if heeds_hang_up else [])]


def _give_up() -> None:
    # Safe at any moment, since a job survives being killed.
    with suppress(OSError):
        print(f"pmdask: error: {STOPPED}", file=sys.stderr)
    exit_now(1)
