"""The callable that users get from a formula or from a numerical solution."""

import keyword
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from symrisk.errors import InputError, suggestion
from symrisk.evaluate.arguments import Exact, as_array, check_digits, exact_number, extent
from symrisk.evaluate.curve import TABLE_POINTS, Curve
from symrisk.evaluate.direct import Doubles
from symrisk.evaluate.doubles.scaled import Array
from symrisk.evaluate.program import compiled
from symrisk.evaluate.sources import CallableSource, FormulaSource, Items, Source
from symrisk.evaluate.tables import Fit, fitted
from symrisk.special.base import free_symbols

Named = Mapping[Any, Any]  # numbers by symbol or by name
_FLOATS = (float, int, np.float64)


class NumericFunction:
    """A result as a function `f(u, q=0.3)` of the surplus and of its parameters.

    Parameters go by keyword (`lambda_` for `lambda`) and broadcast against `u` and each other;
    scalars give a float. The values of a formula have a relative error below 1e-12, or 1e-10 if
    it holds a multiple integral; `digits=50` gives mpmath numbers with that many. For large
    arrays at fixed parameters a checked piecewise-polynomial fit takes over. The function can
    be pickled, and called from several threads.
    """

    def __init__(
        self,
        source: Source,
        values: Exact,
        needed: Iterable[sp.Symbol],
        name: str = "f",
        digits: int | None = None,
    ) -> None:
        self._digits = digits
        self._source, self._values, self.__name__ = source, dict(values), name
        self._needed = frozenset(needed) - {source.variable}
        others = {s for condition in source.conditions for s in condition.free_symbols}
        symbols = sorted({*self._needed, *others, *values} - {source.variable}, key=str)
        self._symbols = {_keyword(s.name): s for s in symbols} | {s.name: s for s in symbols}
        self._quick: dict[tuple[str, ...], Doubles | None] = {}

    @classmethod
    def from_expression(
        cls,
        expr: sp.Expr,
        variable: sp.Symbol,
        fixed: Named | None = None,
        defaults: Named | None = None,
        conditions: Iterable[sp.Basic] = (),
        name: str = "f",
        digits: int | None = None,
        *,
        below_zero: bool = False,
    ) -> "NumericFunction":
        """The function of a formula. `fixed` goes over `defaults`; `digits` is for every call.

        With `below_zero`, the variable may be negative as far as the conditions allow.
        """
        if digits is not None:
            check_digits(digits)
        expr = sp.sympify(expr, strict=True)
        source = FormulaSource(expr, variable, tuple(conditions), below_zero)
        needed = compiled(expr, variable).symbols
        return cls(source, _exact_values(source, needed, fixed, defaults), needed, name, digits)

    @classmethod
    def from_callable(
        cls,
        function: Callable[[Array, Exact], Array],
        variable: sp.Symbol,
        fixed: Named | None = None,
        defaults: Named | None = None,
        conditions: Iterable[sp.Basic] = (),
        parameters: Iterable[sp.Symbol] = (),
        name: str = "f",
        *,
        below_zero: bool = False,
    ) -> "NumericFunction":
        """The function of a numerical solution `function(array, exact values by symbol)`.

        That is called with one set of parameters at a time, and perhaps often with the same.
        """
        source = CallableSource(function, variable, tuple(conditions), below_zero)
        needed = tuple(parameters)
        return cls(source, _exact_values(source, needed, fixed, defaults), needed, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._source, self._values, self._needed, self.__name__, self._digits)

    def __repr__(self) -> str:
        symbols = sorted(self._needed, key=str)
        shown = [
            _keyword(s.name) + (f"={self._values[s]}" if s in self._values else "") for s in symbols
        ]
        return (
            f"<NumericFunction {self.__name__}({', '.join([str(self._source.variable), *shown])})>"
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that the values depend on."""
        return tuple(sorted(s.name for s in self._needed))

    def derivative(self, name: str | sp.Symbol = "u") -> "NumericFunction":
        """The derivative in `u` or in a parameter, as a function of the same kind."""
        variable = self._source.variable
        symbol = variable if str(name) == variable.name else self._symbol(str(name))
        source = self._source.derivative(symbol)
        label = f"d{self.__name__}_d{symbol}"
        return type(self)(source, self._values, self._needed | {symbol}, label, self._digits)

    def __call__(self, u: Any = None, *, digits: int | None = None, **parameters: Any) -> Any:
        return self.at(u, parameters, digits)

    def at(self, u: Any, parameters: Named | None = None, digits: int | None = None) -> Any:
        """The same as a call, with the parameters in a mapping."""
        parameters, digits = parameters or {}, self._digits if digits is None else digits
        if type(u) in _FLOATS and digits is None and u >= self._source.least and abs(u) < 1e15:
            y = self._quickly(float(u), parameters)
            if y == y:
                return y
        with np.errstate(all="ignore"):  # whatever the user has set; the error bounds tell
            return self._in_general(u, parameters, digits)

    def _in_general(self, u: Any, parameters: Named, digits: int | None) -> Any:
        if digits is not None:
            check_digits(digits)
        u = as_array(self._default_point() if u is None else u, self._source.variable)
        given = {self._symbol(str(key)): as_array(x, key) for key, x in parameters.items()}
        if len(given) < len(parameters):
            raise InputError("A parameter was given under two spellings. Give each once.")
        self._require(given)
        shape = _common_shape({self._source.variable: u, **given})
        if not math.prod(shape):
            return np.empty(shape, object if digits else float)
        typed = 12 if digits is None else 17
        single = {s: exact_number(x.item(), s, typed) for s, x in given.items() if x.size == 1}
        moving = {s: x for s, x in given.items() if x.size > 1}
        values = self._values | single
        if digits is None and not moving and u.dtype == float and u.size >= TABLE_POINTS // 8:
            result = self._source.curve(tuple(values.items())).again(u.ravel())
            if result is not None:
                return result.reshape(shape)
        limits = extent(u, self._source.variable, self._source.least)
        if digits is not None or any(x.dtype == object for x in (u, *moving.values())):
            result = self._exactly(u, moving, values, digits)
        elif moving:
            result = self._broadcast(u, moving, values, shape)
        elif u.ndim:
            result = self._source.curve(tuple(values.items()))(u.ravel(), *limits)
        else:
            result = np.array(self._source.curve(tuple(values.items())).scalar(float(u)))
        return result.reshape(shape) if shape else result.item()

    def curve(self) -> Curve:
        """The function at its own values of the parameters."""
        self._require({})
        return self._source.curve(tuple(self._values.items()))

    def _default_point(self) -> float:
        """0, for a result that does not depend on the variable."""
        source = self._source
        if isinstance(source, FormulaSource) and source.variable not in free_symbols(source.expr):
            return 0.0
        raise InputError(f"{source.variable}: no value was given. Pass it as the first argument.")

    def _symbol(self, name: str) -> sp.Symbol:
        if name not in self._symbols:
            known = {_keyword(s.name) for s in self._symbols.values()}
            raise InputError(
                f"{name} is not a parameter of this function. {suggestion(name, known)}"
            )
        return self._symbols[name]

    def _require(self, given: Iterable[sp.Symbol]) -> None:
        missing = sorted(_keyword(s.name) for s in self._needed - {*self._values, *given})
        if missing:
            raise InputError(
                f"{', '.join(missing)}: no value was given. Pass one by keyword, "
                f"as in f({self._source.variable}, {missing[0]}=1)."
            )

    def _quickly(self, u: float, parameters: Named) -> float:
        """One point in plain Python; nan if it needs more."""
        names = tuple(parameters)
        try:
            doubles = self._quick[names]
        except KeyError:
            moving = tuple(self._symbol(str(name)) for name in names)
            self._require(moving)
            distinct = len(set(moving)) == len(moving)
            doubles = (
                self._source.doubles(tuple(self._values.items()), moving) if distinct else None
            )
            self._quick[names] = doubles
        if doubles is None:
            return math.nan
        if not names:
            return doubles.scalar(u)
        if all(type(x) in _FLOATS and abs(x) < 1e15 for x in parameters.values()):
            return doubles.scalar(u, *map(float, parameters.values()))
        return math.nan

    def _exactly(self, u: Array, moving: Named, values: Exact, digits: int | None) -> Array:
        """Point by point, at exact numbers; those that share their parameters come together."""
        typed = 12 if digits is None else 17
        groups: dict[Items, list[int]] = {}
        points, *columns = (x.ravel().tolist() for x in np.broadcast_arrays(u, *moving.values()))
        for i in range(len(points)):
            row = {s: exact_number(x[i], s, typed) for s, x in zip(moving, columns, strict=True)}
            groups.setdefault(tuple({**values, **row}.items()), []).append(i)
        out = np.empty(len(points), float if digits is None else object)
        for items, places in groups.items():
            exact = [exact_number(points[i], typed=typed) for i in places]
            doubles = np.array(exact, float)
            many = digits is None and len(places) > 1
            if many and (
                isinstance(self._source, CallableSource)
                or all(exact_number(x) == y for x, y in zip(doubles, exact, strict=True))
            ):
                out[places] = self._source.curve(items)(doubles, doubles.min(), doubles.max())
            else:
                out[places] = [self._source.exact(x, items, digits) for x in exact]
        return out

    def _broadcast(self, u: Array, moving: Named, values: Exact, shape: tuple[int, ...]) -> Array:
        """All points in doubles at once, unless many share each set of parameters."""
        for symbol, x in moving.items():
            if np.isnan(x).any():
                exact_number(math.nan, symbol)
        sets = math.prod(np.broadcast_shapes(*(x.shape for x in moving.values())))
        points, *columns = (np.broadcast_to(x, shape).ravel() for x in (u, *moving.values()))
        out = np.full(len(points), np.nan)
        if len(points) < sets * self._source.least_for_curve:
            doubles = self._source.doubles(tuple(values.items()), tuple(moving), sets)
            if doubles is not None and len(points) >= doubles.fewest:
                out = doubles(points, *columns)
        left = np.flatnonzero(np.isnan(out))
        left = left[np.lexsort([x[left] for x in columns])]
        changes = np.any([x[left[1:]] != x[left[:-1]] for x in columns], axis=0)
        for places in np.split(left, np.flatnonzero(changes) + 1) if len(left) else ():
            row = {s: exact_number(x[places[0]]) for s, x in zip(moving, columns, strict=True)}
            items, x = tuple({**values, **row}.items()), points[places]
            if len(places) == 1:
                out[places] = self._source.exact(exact_number(x[0]), items, None)
            else:
                out[places] = self._source.curve(items)(x, x.min(), x.max())
        return out


def fit(function: NumericFunction, low: float, high: float, degree: int = 7) -> Fit:
    """Fit a function on [low, high], at its own values of the parameters, to 1e-12."""
    low, high = float(low), float(high)
    least = max(function._source.least, -1e18)
    if not least <= low < high < 1e18:
        raise InputError(
            f"The domain {low:g}:{high:g} is not valid. Give {least:g} <= start < stop < 1e18."
        )
    curve = function.curve()
    with np.errstate(all="ignore"):
        curve.direct(np.linspace(low, high, 11))  # what is refused is refused in its own words
        approximation = curve.new_approximation()
        if not curve.can_fit:  # samples that are slow, and have fewer digits
            approximation.tolerance = 1e-10
        return fitted(approximation, curve.direct, low, high, degree)


def _exact_values(
    source: Source, needed: Iterable[sp.Symbol], fixed: Named | None, defaults: Named | None
) -> Exact:
    known = NumericFunction(source, {}, needed)._symbols
    given = [*(defaults or {}).items(), *(fixed or {}).items()]
    values = {known.get(str(key), sp.Symbol(str(key))): exact_number(x, key) for key, x in given}
    return {symbol: x for symbol, x in values.items() if symbol != source.variable}


def _keyword(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) or name in ("digits", "self") else name


def _common_shape(arrays: Named) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(x.shape for x in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in arrays.items() if x.ndim)
        raise InputError(
            f"The shapes {shapes} do not broadcast. Give equal lengths, or make one array a "
            "column with [:, None] to get a grid."
        ) from None
