"""Random draws for the compiled stepper, in loops that the compiler turns into vector instructions.

Many copies of the generator SFC64 run side by side, and logarithm and sine are series without a
branch. Both are right to rounding.
"""

import math
from typing import Any

import numpy as np

from symrisk.model.arrays import Array

LANES = 256  # generators; the length of an array of draws is a multiple of this

_ROOT_OF_A_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))  # its bits
_ATANH = tuple(1 / k for k in range(19, 0, -2))
_SINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(21, 0, -2))


def fill_logs(state: Any, out: Array) -> None:
    """Logarithms of uniform draws. `state` has a column of four words for each generator."""
    fill_uniform(state, out)
    for i in range(out.size):
        out[i] = _log(out[i])


def fill_normals(state: Any, out: Array) -> None:
    """Standard normal draws, as a radius times the sine of an angle (Box and Muller)."""
    angles = np.empty(out.size)
    fill_uniform(state, out)
    fill_uniform(state, angles)
    for i in range(out.size):
        angle = math.pi * (angles[i] - 0.5)
        out[i] = math.sqrt(-2 * _log(out[i])) * angle * _series(_SINE, angle * angle)


def fill_uniform(state: Any, out: Array) -> None:
    """Draws in (0, 1]."""
    first, second, third, counts = state[0], state[1], state[2], state[3]
    for start in range(0, out.size, LANES):
        row = out[start : start + LANES]
        for k in range(row.size):
            b, c = second[k], third[k]
            word = first[k] + b + counts[k]
            first[k], second[k] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
            third[k] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            counts[k] += np.uint64(1)
            row[k] = (np.int64(word >> np.uint64(11)) + 1) * 2.0**-53


def _log(x: float) -> float:
    """With x = 2^k m and m near 1, log x = k log 2 + 2 atanh((m - 1)/(m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_OF_A_HALF) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    return float(np.int32(k) * math.log(2) + 2 * s * _series(_ATANH, s * s))


def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


HELPERS = (fill_uniform, _log, _series)
