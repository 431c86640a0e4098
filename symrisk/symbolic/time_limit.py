"""A limit on the time of a derivation, in any thread and on any platform."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class OutOfTime(BaseException):
    """Not an Exception, so that no `except Exception` on the way swallows it."""


def within(seconds: float | None, task: Callable[[], T]) -> T:
    """The result of the task; `OutOfTime` is raised inside it once so many seconds have passed."""
    if seconds is None or seconds >= threading.TIMEOUT_MAX:
        return task()
    thread, lock, done = ctypes.c_ulong(threading.get_ident()), threading.Lock(), threading.Event()
    running = True

    def watch(wait: float) -> None:
        while running and not done.wait(wait):
            with lock:
                if running:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(OutOfTime))
            wait = 0.5  # again, in case it was raised where Python ignores exceptions

    try:
        threading.Thread(target=watch, args=(seconds,), daemon=True).start()
        return task()
    finally:
        running = False
        with lock:  # an exception that is already on its way arrives here at the latest
            done.set()
