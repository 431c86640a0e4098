"""The compiled twin of `Table.fill`."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from symrisk.evaluate.compiled import kernel
from symrisk.evaluate.doubles.scaled import Array

LANES = 8  # points at a time
DEGREE = 7  # of the graded pieces
_BLOCK = 4096  # points that are still in the cache when their misses are mended
_ALL = 2**LANES - 1
_LOWEST = np.array([(mask & -mask).bit_length() - 1 for mask in range(2**LANES)])  # of its bits

Limits = tuple[float, float, float, float, float]  # low, high, end, scale and first of a table


def table_kernel() -> Callable[..., int] | None:
    if (run := kernel(_filled)) is not None:
        _teach_numba()
    return run


def _filled(
    x: Array,
    out: Array,
    powers: Array,
    width: tuple[int, ...],
    limits: Limits,
    graded: tuple[Array, ...],
) -> int:
    """Fill `out`, and count the places that got nan. There are `LANES` points or more.

    A failed cell causes no branch, as a wrong guess of the processor costs as much as ten points.
    """
    breaks, origins, scales, rows, firsts = graded  # firsts: the piece at the start of each cell
    (low, high, end, scale, first), count = limits, 0
    marks, places = np.empty(_BLOCK + 1, np.intp), np.empty(_BLOCK, np.uintp)
    points, pieces = np.empty(_BLOCK), np.empty(_BLOCK, np.uintp)
    for block in range(0, len(x), _BLOCK):
        marked = failed = 0
        for start in range(block, min(block + _BLOCK, len(x)), LANES):
            i = min(start, len(x) - LANES)
            mask = _horner(x, out, i, powers, width, limits) >> (start - i)
            marks[marked] = start << LANES | mask
            marked += mask != 0
        while failed < marked:  # each mark gives up one place, and queues again if it has more
            mark = marks[failed]
            places[failed], marks[marked] = (mark >> LANES) + _LOWEST[mark & _ALL], mark & mark - 1
            failed, marked = failed + 1, marked + (marks[marked] & _ALL != 0)
        size = 1
        for j in range(failed):
            points[j] = x[places[j]] if low <= x[places[j]] <= high else np.nan
            cell = np.uintp(
                np.floor((min(points[j], end) if points[j] >= low else low) * scale) - first
            )
            pieces[j], size = firsts[cell], max(size, firsts[1:][cell] - firsts[cell] + 1)
        for j in range(failed):
            pieces[j] = min(pieces[j], np.uintp(len(origins) - size))
        while size > 1:  # all bisections go in step, so that none waits for another
            half, size = np.uintp(size // 2), size - size // 2
            for j in range(failed):
                pieces[j] += half * np.uintp(breaks[pieces[j] + half] <= points[j])
        for j in range(failed):
            t, y = (points[j] - origins[pieces[j]]) * scales[pieces[j]], rows[pieces[j], DEGREE]
            for k in range(DEGREE - 1, -1, -1):
                y = y * t + rows[pieces[j], k]
            out[places[j]] = y
            count += y != y
    return count


def _horner(
    x: Array, out: Array, i: int, powers: Array, width: tuple[int, ...], limits: Limits
) -> int:
    """The values from place i on, and a bit for each nan. As a length, the width is a constant."""
    low, high, end, scale, first = limits
    points = x[i : i + LANES]
    inside = (low <= points) & (points <= high)
    cell, t = np.divmod(np.where(inside, np.minimum(points, end), low) * scale, 1)
    rows = powers.reshape(-1, len(width))[(cell - first).astype(np.int32)]
    out[i : i + LANES] = np.polyval(rows.T[::-1], np.where(inside, t, np.nan))
    return int(np.isnan(out[i : i + LANES]) @ 2 ** np.arange(LANES))


def _vector_horner(context: Any, code: Any, signature: Any, args: list[Any]) -> Any:
    """`_horner` in vector instructions, line by line.

    The coefficients, an even number, are loaded in fours and sorted into columns in registers.
    Left to itself, the compiler gathers them one by one, which is slower.
    """
    from llvmlite import ir
    from numba.core import cgutils

    int32, width = ir.IntType(32), len(signature.args[4])
    doubles, ints = (partial(ir.VectorType, kind) for kind in (ir.DoubleType(), int32))
    vector, cells = doubles(LANES), ints(LANES)

    def place(k: int, index: Any, count: int) -> Any:
        data = context.make_array(signature.args[k])(context, code, args[k]).data
        return code.bitcast(code.gep(data, [index]), doubles(count).as_pointer())

    def picked(first: Any, second: Any, lanes: Any) -> Any:
        return code.shuffle_vector(first, second, ints(len(lanes))(list(lanes)))

    alone = (
        code.insert_element(vector(None), x, int32(0)) for x in cgutils.unpack_tuple(code, args[5])
    )
    low, high, end, scale, first = (picked(x, x, [0] * LANES) for x in alone)
    byte = ir.IntType(8).as_pointer()
    hint = ir.FunctionType(ir.VoidType(), [byte, int32, int32, int32])
    for k in (0, 1):  # ask for the points and their places early; a hint past the end is harmless
        ahead = code.bitcast(place(k, code.add(args[2], args[2].type(128)), 1), byte)
        prefetch = code.module.declare_intrinsic("llvm.prefetch", [byte], hint)
        code.call(prefetch, [ahead, int32(k), int32(3), int32(1)])
    points, compare = code.load(place(0, args[2], LANES), align=1), code.fcmp_ordered
    inside = code.and_(compare("<=", low, points), compare("<=", points, high))
    capped = code.select(compare("<", points, end), points, end)
    t = code.fmul(code.select(inside, capped, low), scale)
    floor = ir.FunctionType(vector, [vector])
    cell = code.call(
        cgutils.get_or_insert_function(code.module, floor, f"llvm.floor.v{LANES}f64"), [t]
    )
    t = code.select(inside, code.fsub(t, cell), vector([np.nan] * LANES))
    starts = code.mul(code.fptosi(code.fsub(cell, first), cells), cells([width] * LANES))
    starts = [code.zext(code.extract_element(starts, int32(j)), args[2].type) for j in range(LANES)]
    evens, odds = ([j - j % 2 + j % 2 * LANES + c for j in range(LANES)] for c in (0, 1))
    columns = []
    for k in range(0, width, 4):
        count = min(4, width - k)
        rows = [code.load(place(3, code.add(i, i.type(k)), count), align=8) for i in starts]
        if count == 2:
            rows = [picked(rows[j], rows[j + 2], range(4)) for j in (0, 1, 4, 5)]
            rows = [picked(rows[j], rows[j + 2], range(8)) for j in (0, 1)]
            columns += [picked(rows[0], rows[1], lanes) for lanes in (evens, odds)]
            continue
        a, b, c, d = (picked(rows[j], rows[j + 2], range(8)) for j in (0, 1, 4, 5))
        halves = [(picked(a, b, lanes), picked(c, d, lanes)) for lanes in (evens, odds)]
        for lanes in ([j + k for j in (0, 1, 4, 5, 8, 9, 12, 13)] for k in (0, 2)):
            columns += [picked(*pair, lanes) for pair in halves]
    *rest, y = columns
    for column in rest[::-1]:
        y = code.fadd(code.fmul(y, t, flags=["contract"]), column, flags=["contract"])
    code.store(y, place(1, args[2], LANES), align=8)
    failed = code.bitcast(code.fcmp_unordered("uno", y, y), ir.IntType(LANES))
    return code.zext(failed, args[2].type)


@cache
def _teach_numba() -> None:
    from numba import extending, types

    def typer(x: Any, out: Any, i: Any, powers: Any, width: Any, limits: Any) -> Any:
        return types.intp if x.layout == out.layout == powers.layout == "C" else None

    extending.type_callable(_horner)(lambda context: typer)
    extending.lower_builtin(_horner, types.VarArg(types.Any))(_vector_horner)
