"""Values that are right to any number of digits: balls, rising precision, and limits."""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import sympy as sp
from flint import acb, arb, fmpq

from symrisk import limits
from symrisk.errors import InputError, LimitExceeded, NotConverged, SymriskError
from symrisk.evaluate.ball_integrals import breaks
from symrisk.evaluate.ball_interpreter import Interpreter
from symrisk.evaluate.program import Program, compiled
from symrisk.special import balls
from symrisk.special.balls import Ball, Indeterminate, Singular, accuracy, magnitude
from symrisk.special.base import NotANumber, ball_of

VARIABLE = sp.Symbol("u")
_SUSPECT_BITS = 1000  # with no finite ball by then, try whether the point is a limit
_ZERO_BITS = 8000  # a ball around 0 of radius 2^-_ZERO_BITS is 0

Values = Mapping[sp.Symbol, Any]


def value(
    expr: sp.Expr, values: Values, digits: int = 17, conditions: Sequence[sp.Basic] = ()
) -> Any:
    """The value of `expr` as an mpmath number, right to `digits`; it may be infinite.

    A removable singularity is a limit, which is taken from within `conditions`.
    """
    point = Precise(expr, VARIABLE, values, bits_for(digits), conditions)
    return balls.to_mpf(point.at(values.get(VARIABLE)), point.wanted + 8)


def precise_function(
    expr: sp.Expr, variable: sp.Symbol, values: Values, digits: int = 17
) -> Callable[[Any], Any]:
    """`value` as a function of one variable; what does not depend on it is computed once."""
    precise = Precise(expr, variable, values, bits_for(digits))
    return lambda x: balls.to_mpf(precise.at(x), precise.wanted + 8)


def holds(condition: sp.Basic, values: Values) -> bool:
    """Whether a condition is true at exact values."""
    return bool(Precise(condition, VARIABLE, values, 53).at(values.get(VARIABLE)))


def bits_for(digits: int) -> int:
    if not isinstance(digits, int) or isinstance(digits, bool) or digits < 1:
        raise InputError(f"digits = {digits!r} is not a positive whole number. Try digits = 30.")
    if digits > 2 * limits.DIGITS:  # callers add guard digits to those that a user asks for
        raise LimitExceeded(f"digits = {digits} is too many. Ask for at most {limits.DIGITS}.")
    return math.ceil(digits * math.log2(10)) + 2


def exact(number: Any) -> Any:
    """A rational or infinite ball, or else a SymPy constant to evaluate at each precision."""
    if isinstance(number, sp.Basic) and not number.is_Number:
        return number
    try:
        return balls.rational(number)
    except (Singular, TypeError, ValueError):
        raise InputError(f"{number!r} is not a real number. Give a real value.") from None


class Precise:
    """An expression at fixed parameters, as a function of its variable.

    Results have `wanted` right bits; what is below 2^-`negligible` may be given as 0.
    """

    def __init__(
        self,
        expr: sp.Basic | Program,
        variable: sp.Symbol,
        values: Values,
        wanted: int,
        conditions: Sequence[sp.Basic] = (),
        negligible: float = math.inf,
        centre: "Precise | None" = None,
    ) -> None:
        self.program = expr if isinstance(expr, Program) else compiled(sp.sympify(expr), variable)
        self.variable, self.wanted, self.conditions = variable, wanted, conditions
        self.negligible, self.centre = negligible, centre
        self.values = {s: exact(x) for s, x in values.items() if s != variable}
        self._require({*self.values, variable})
        self._interpreters: dict[int, Interpreter] = {}
        self._nudged: dict[tuple[int, int, int], Precise] = {}
        self._first = self._start = _standard_precision(wanted + 32)
        self._allowed: list[int] = []
        self._limits_in_a_row = 0
        self._trial: tuple[int, Ball, Ball] | None = None  # bits, point and result of a first run

    def _require(self, known: set[sp.Symbol]) -> None:
        missing = sorted(str(s) for s in self.program.symbols if s not in known)
        if missing:
            raise InputError(f"{', '.join(missing)}: no value was given. Give a number for each.")

    def at(self, x: Any) -> Ball:
        """A narrow real ball, 0 or an infinity."""
        if x is None:
            self._require(set(self.values))
        x = fmpq(0) if x is None else exact(x)
        with balls.precision(self._first):
            try:
                return self._real(self._value_or_limit(x), x)
            except NotANumber:
                raise InputError("A value is not a number. Give a number for each.") from None

    def constant(self, step: int, index: tuple[int, int] | None = None) -> Any:
        """A step that does not depend on the variable, as narrow as moderate effort makes it."""
        bits, most = self._first, 200 if self.program.depths[step] else 2048
        while True:
            try:
                with balls.precision(bits):
                    interpreter = self._interpreter(bits, fmpq(0), fmpq(0))
                    if index:
                        interpreter.set(index[0], fmpq(index[1]))
                    result = interpreter(step)
                parts = result if isinstance(result, list) else [result]
                if isinstance(result, bool) or balls.is_infinite(result) or bits >= most:
                    return result
                if min(map(accuracy, parts)) >= self.wanted:
                    return result
            except Indeterminate as failure:
                if isinstance(failure, Singular) or bits >= most:
                    raise
            bits *= 2

    def kinks(self, low: float, high: float) -> list[float]:
        """The points of a range, or just outside it, at which a branch changes."""
        found = []
        ends = balls.rational(low - (high - low) / 64), balls.rational(high + max(high, -low) / 64)
        with balls.precision(256):
            interpreter = self._interpreter(256, fmpq(0), fmpq(0))
            with interpreter.binding(self.program.slots[self.variable]) as at:
                for switch in self.program.kinks:
                    with suppress(Indeterminate, SymriskError):
                        found += [float(arb(x)) for x in breaks(at, switch, *ends)]
        return found

    def _value_or_limit(self, x: Ball) -> Ball:
        if (
            self._limits_in_a_row >= 3 and self._limits_in_a_row % 64
        ):  # the parameters themselves are singular
            with suppress(Indeterminate):
                return self._limit(x)
        try:
            result = self._raise_precision(x, x, max(_SUSPECT_BITS, 2 * self._start))
            self._limits_in_a_row = 0
            return result
        except Indeterminate as failure:
            with suppress(Indeterminate):
                return self._limit(x)
            if not isinstance(failure, Singular):
                with suppress(Indeterminate):
                    return self._raise_precision(x, x, self.program.most_bits // 2)
            cause = str(failure) or "it is singular there, and has no limit that can be found"
        raise NotConverged(
            f"The formula has no value at {self._place(x)}: {cause}. "
            "Move a parameter slightly, or use the numeric method."
        )

    def _place(self, x: Ball) -> str:
        values = {self.variable: x, **self.values}
        used = [(s, v) for s, v in values.items() if s in self.program.symbols]
        return ", ".join(f"{s} = {_shown(v)}" for s, v in used) or "all"

    def _real(self, result: Ball, x: Ball) -> Ball:
        if type(result) is not acb:
            return result
        if not _is_real(result, self.wanted):
            raise NotConverged(
                f"The formula is not real at {self._place(x)}: it gives {complex(result):.6g}. "
                "Check that the values meet the conditions of the formula."
            )
        return result.real

    def _interpreter(self, bits: int, x: Ball, exact_x: Ball) -> Interpreter:
        reference = self.centre._interpreter(bits, exact_x, exact_x) if self.centre else None
        if bits not in self._interpreters:
            goal = min(bits - 24, self.wanted + 10 + (bits - self._first) * 2 // 3)
            interpreter = self._interpreters[bits] = Interpreter(
                self.program, bits, goal, reference
            )
            for symbol, slot in self.program.symbols.items():
                if symbol != self.variable:
                    interpreter.set(slot, _ball(self.values[symbol], bits))
        interpreter = self._interpreters[bits]
        interpreter.set(self.program.slots[self.variable], _ball(x, bits))
        interpreter.work, interpreter.crossed = 0, False
        return interpreter

    def _run(self, bits: int, x: Ball, exact_x: Ball) -> Ball:
        with balls.precision(bits):
            result = self._interpreter(bits, x, exact_x)(self.program.result)
        if isinstance(result, bool) or balls.is_infinite(result := balls.narrowed(result)):
            return result
        return balls.finite(result)

    def _raise_precision(self, x: Ball, exact_x: Ball, most_bits: int) -> Ball:
        """Raise the precision until the ball is narrow; stop if none is finite by `most_bits`."""
        bits = self._start
        while bits <= self.program.most_bits:
            trial, self._trial = self._trial, None
            try:
                known = trial is not None and trial[:2] == (bits, x)
                result = trial[2] if trial and known else self._run(bits, x, exact_x)
            except Indeterminate as failure:
                if isinstance(failure, Singular) or bits >= most_bits // self._cost():
                    raise
                bits = _standard_precision(2 * bits)
                continue
            if isinstance(result, bool) or type(result) is fmpq or balls.is_infinite(result):
                return result
            right = accuracy(result)
            if right >= self.wanted:
                spare = right - self.wanted - 16 if not self.program.dimensions else 0
                self._start = max(self._first, min(bits, _standard_precision(bits - spare)))
                return result
            if right < 1 and self._is_zero(result, bits, x, exact_x):
                return fmpq(0)
            bits = _standard_precision(
                max(bits + 1, bits + self.wanted + 16 - right) if right > 2 else 2 * bits
            )
        raise NotConverged(
            f"The formula cancels beyond {self.program.most_bits} bits at {self._place(x)}. "
            "Use less extreme values, or the numeric method."
        )

    def _cost(self) -> int:
        return 2 if self.program.dimensions and self.centre is None else 1

    def _is_zero(self, result: Ball, bits: int, x: Ball, exact_x: Ball) -> bool:
        """Whether a ball around 0 is an exact zero rather than a small number.

        It is if it stays so at thousands of bits, or is dwarfed by the value just beside it.
        """
        size = magnitude(result)
        if size < -self.negligible:
            return True
        integrals = self.program.dimensions > 0
        if bits >= (1500 if integrals else _ZERO_BITS) + self.wanted and size < -bits // 2:
            return True
        if type(x) is not fmpq or self.variable not in self.program.symbols:
            return False
        depth = (80 if integrals else 200 if self.program.costly else 1500) + self.wanted
        if bits < depth:
            return False
        with suppress(Indeterminate, SymriskError):
            beside = self._run(bits, x + (abs(x) or 1) * fmpq(1, 2**20), exact_x)
            return accuracy(beside) > 0 and size < magnitude(beside) - depth
        return False

    def _limit(self, x: Ball) -> Ball:
        """The limit as the parameters, the variable, or both come to their values."""
        pole = None
        for direction, side in self._approaches(x):
            with suppress(Indeterminate):
                result = self._approach(x, direction, side)
                if result is None or balls.is_infinite(result):
                    pole = result if result is not None and not direction else pole or True
                elif type(result) is not acb or _is_real(result, self.wanted):
                    self._limits_in_a_row += 1
                    return result
        if pole is True:
            raise NotConverged(
                f"The formula has a pole at {self._place(x)}, so it has no finite value there. "
                "Check that the values meet the conditions of the formula."
            )
        if pole is None:
            raise Indeterminate
        return pole

    def _approaches(self, x: Ball) -> Iterator[tuple[int, int]]:
        """Directions for the parameters and sides for the variable; 0 leaves them in place.

        Ways that stay within the branches which hold at the point come first.
        """
        movable = type(x) is fmpq and self.variable in self.program.symbols
        crossing = []
        for parameters, side in ((True, 0), (False, 1), (False, -1), (True, 1)):
            if (side and not movable) or (side < 0 and ((0, 1) not in crossing or x == 0)):
                continue
            for direction in self._directions(x) if parameters else [0]:
                nudged, moved = self._nudge(x, direction, side, 0, self.wanted + 12)
                with suppress(Indeterminate):
                    nudged._trial = nudged._start, moved, nudged._run(nudged._start, moved, x)
                if nudged._interpreters[nudged._start].crossed:
                    crossing.append((direction, side))
                else:
                    yield direction, side
        yield from crossing

    def _directions(self, x: Ball) -> list[int]:
        """Two ways to move the parameters that keep to the conditions, if there are such."""
        if not self._allowed:
            checks = [c for c in self.conditions if not isinstance(c, sp.Eq)]
            for direction in range(1, 65):
                moved = {**self._moved(direction, 0, 64), self.variable: x}
                with suppress(SymriskError):
                    if all(holds(c, moved) for c in checks):
                        self._allowed.append(direction)
                if len(self._allowed) == 2:
                    break
        return self._allowed or [1]

    def _moved(self, direction: int, tilt: int, depth: int) -> dict[sp.Symbol, Any]:
        """The parameters, moved by about 2^-depth. The first two directions only increase them."""
        draw = random.Random(max(direction, 2))
        moved = dict(self.values)
        for symbol in sorted(moved, key=str) if direction else ():
            share = draw.randrange(1 << 10, 1 << 14)
            share = (17 << 10) - share if direction == 2 else share
            share += tilt * draw.randrange(1, 32)
            sign = draw.choice((1, -1)) if direction > 2 else 1
            step, x = fmpq(sign * share, 1 << (depth + 14)), moved[symbol]
            if type(x) is fmpq:
                moved[symbol] = x + step * fmpq(2) ** (int(magnitude(x)) if x else 0)
            elif isinstance(x, sp.Basic):
                moved[symbol] = x + sp.Rational(int(step.p), int(step.q))
        return moved

    def _nudge(
        self, x: Ball, direction: int, side: int, tilt: int, depth: int
    ) -> tuple["Precise", Ball]:
        key = (direction, tilt, depth)
        if key not in self._nudged:
            values, wanted = self._moved(*key), self.wanted + 4
            self._nudged[key] = nudged = Precise(
                self.program, self.variable, values, wanted, (), self.negligible, self
            )
            nudged._start = _standard_precision(wanted + depth + 32)
        return self._nudged[key], x + fmpq(side * (5 + tilt), 7 << depth) if side else x

    def _approach(self, x: Ball, direction: int, side: int) -> Ball | None:
        """Nudge by less and less, from slightly different sides, until two values agree.

        Values that grow give an infinity, or None if they have no sign.
        """
        depth, deepest = self.wanted + 12, self.wanted * 4 + 2000 // self._cost() ** 3
        results: list[Ball] = []
        sizes: list[float] = []
        while True:
            nudged, moved = self._nudge(x, direction, side, len(results) % 2, depth)
            result = nudged._raise_precision(moved, x, 8 * depth + _SUSPECT_BITS)
            if isinstance(result, bool) or (results and _agree(result, results[-1], self.wanted)):
                return result
            results.append(result)
            sizes.append(magnitude(result))
            trend = sizes[-3:]
            falls = len(sizes) > 3 and trend[0] - 2 > trend[1] > trend[2] + 4
            vanished = len(sizes) > 1 and sizes[-1] < min(sizes[-2], -min(self.negligible, 1e6))
            if vanished or (falls and depth >= deepest):
                return fmpq(0)
            if depth >= deepest:
                if not trend[0] < trend[1] + 1 < trend[2] + 1:
                    raise Indeterminate
                return None if type(result) is acb else balls.sign(result) * arb.pos_inf()
            depth = depth + 24 if len(results) == 1 else min(2 * depth, deepest * 5 // 4)


def _agree(x: Ball, y: Ball, bits: int) -> bool:
    return bool(x == y) or magnitude(x - y) < magnitude(x) - bits


def _is_real(result: Ball, bits: int) -> bool:
    return magnitude(result.imag) < magnitude(result.real) - min(bits - 6, 45)


def _standard_precision(bits: int) -> int:
    """The next of 64, 96, 128, 192, 256, ...: few precisions, so that constants are reused."""
    power = 1 << max(6, (bits - 1).bit_length())
    return power * 3 // 4 if 64 < bits <= power * 3 // 4 else power


def _ball(x: Any, bits: int) -> Ball:
    return ball_of(x, bits) if isinstance(x, sp.Basic) else x


def _shown(x: Any) -> str:
    return str(x) if isinstance(x, sp.Basic) else f"{float(arb(x)):.12g}"
