"""What the benchmarks share: CPU timing, and the reference cases."""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import reference

__all__ = ["once", "ratio", "reference", "seconds"]


def once(task):
    """The CPU seconds of one call."""
    started = time.process_time()
    task()
    return time.process_time() - started


def seconds(task, repeats=7):
    """The least CPU seconds of several calls."""
    return min(once(task) for _ in range(repeats))


def ratio(task, baseline, repeats=7):
    """The cost of `task` over that of `baseline`, timed in turns so that both meet one load."""
    pairs = [(once(task), once(baseline)) for _ in range(repeats)]
    return min(first for first, _ in pairs) / min(second for _, second in pairs)
