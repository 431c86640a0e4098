"""A limit on the time of a derivation, in any thread and on any platform."""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class OutOfTime(BaseException):
    """Not an Exception, so that no `except Exception` on the way swallows it."""


def within(seconds: float | None, task: Callable[[], T]) -> T:
    """The outcome of the task if it comes within so many seconds, and `OutOfTime` otherwise.

    The clock decides, not the interrupt. Python drops an exception that lands in a finaliser,
    and a library may turn it into another, so nothing that a late task gives is trusted.
    """
    if seconds is None or seconds >= threading.TIMEOUT_MAX:
        return task()
    deadline = time.monotonic() + seconds
    try:
        result = _interrupted_after(seconds, task)
    except Exception:
        if time.monotonic() < deadline:
            raise
        raise OutOfTime from None
    if time.monotonic() >= deadline:
        raise OutOfTime
    return result


def _interrupted_after(seconds: float, task: Callable[[], T]) -> T:
    thread, lock, done = threading.get_ident(), threading.Lock(), threading.Event()
    imports = _imports_under_way(thread)
    running = True

    def watch(wait: float) -> None:
        while running and not done.wait(wait):
            with lock:
                if _imports_under_way(thread) > imports:
                    wait = 0.01  # a package that is left half imported may never load again
                elif running:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(thread), ctypes.py_object(OutOfTime)
                    )
                    wait = 0.5  # again, in case it is dropped

    try:
        threading.Thread(target=watch, args=(seconds,), daemon=True).start()
        return task()
    finally:
        running = False
        with lock:  # an exception that is already on its way arrives here at the latest
            done.set()


def _imports_under_way(thread: int) -> int:
    """How many frames of the import system are on the stack of the thread."""
    top = sys._current_frames().get(thread)
    stack = traceback.walk_stack(top) if top else ()
    return sum(frame.f_code.co_filename.startswith("<frozen importlib") for frame, _ in stack)
