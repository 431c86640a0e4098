"""The choice between formula, solver and simulator, and what each has already worked out."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symrisk import layers, limits
from symrisk.errors import (
    EngineFault,
    EngineFaultWarning,
    InputError,
    LimitExceeded,
    NotConverged,
    SymriskError,
    TimeLimitReached,
    Unsupported,
    suggestion,
)
from symrisk.model import (
    AdjustmentCoefficient,
    Empirical,
    Feature,
    Law,
    MaximalLoss,
    Model,
    OptimalBarrier,
    OptimalDividends,
    Quantity,
    has_horizon,
    process_of,
    u,
)
from symrisk.model.arrays import Array
from symrisk.model.features import features_of
from symrisk.model.parts import inside
from symrisk.model.payoffs import Shape
from symrisk.model.process import Process
from symrisk.study.formulas import (
    DOUBLE_DIGITS,
    FAST_DIGITS,
    Bound,
    Formulas,
    Found,
    finite_size,
    keep,
    once,
)
from symrisk.study.points import Column, Values
from symrisk.surroundings import one_blas_thread, usual_floats

if TYPE_CHECKING:
    from symrisk.layers.optimal.strategy import Strategy
    from symrisk.simulation import Estimate, Path

METHODS = ("auto", "formula", "numeric")
TOLERANCE = 1e-9  # of the solver, unless digits are asked for
PATIENCE = 10.0  # seconds that "auto" waits for a formula before it turns to the solver
MOMENT = 1.0  # and for a few models, before it sees whether the solver has as good a value at once
FALLBACK_PATHS = 200_000
NOT_COVERED = (Unsupported, NotConverged, LimitExceeded)  # another route may still answer
AFTER_A_FAULT = ", after a fault in the formula's route: "
_FAR_TAIL = 1e-9  # below this a formula may have more right digits than the solver

Progress = Callable[[int, int], None]


def checked_request(method: Any, digits: Any) -> None:
    if method not in METHODS:
        raise InputError(f"method: {method!r} is not a method. {suggestion(str(method), METHODS)}")
    if digits is None:
        return
    if whole("digits", digits) > limits.DIGITS:
        raise LimitExceeded(f"digits is {digits:,}, and the limit is {limits.DIGITS:,}.")
    if digits > DOUBLE_DIGITS and method == "numeric":
        raise InputError(f"digits: more than {DOUBLE_DIGITS} need the formula, not the solver.")


def whole(key: str, value: Any, least: int = 1) -> int:
    """A count that the user gave; 1e6 is as good as 1_000_000."""
    fits = isinstance(value, int | float | np.number | sp.Integer) and not isinstance(value, bool)
    if not fits or not least <= value < np.inf or value != int(value):
        raise InputError(f"{key} is {value!r}, and must be a whole number, at least {least}.")
    return int(value)


class Routes(Formulas):
    """The routes of one model and quantity. Each derivation and each solve is done once."""

    def __init__(self, model: Model, quantity: Quantity) -> None:
        super().__init__(model, quantity)
        payoff = quantity.payoff
        counts = payoff.order.free_symbols if payoff and payoff.shape is Shape.COUNT else ()
        self.counting = self.structural | {symbol.name for symbol in counts}  # whole numbers
        self.needs_start = not isinstance(quantity, AdjustmentCoefficient | MaximalLoss)
        self.on_start = () if self.least_start else (u >= 0,)
        process, self.has_strategy = process_of(model), isinstance(quantity, OptimalDividends)
        self._is_layered = (
            self.has_strategy or process.tax != 0 or process.ruin.drawdown is not None
        )
        self.patience = PATIENCE
        self._waited: dict[Any, float] = {}  # how long each unfinished derivation was given
        self._solutions: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Workers get the derivations, and make the rest for themselves."""
        return self.__dict__ | {"_models": {}, "_solutions": {}, "_functions": {}}

    def allow(self, seconds: float) -> None:
        """Set the time limit of derivations. With more time, those that stopped are tried anew."""
        if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not seconds > 0:
            raise InputError(f"The time limit is {seconds!r}, and must be a positive number.")
        if seconds > self.seconds:
            done = self._derivations.items()
            self._derivations = {k: d for k, d in done if not isinstance(d, SymriskError)}
        self.seconds = self.patience = seconds

    def require_starts(self, starts: Array) -> None:
        if not (np.isfinite(starts) & (starts >= self.least_start)).all():
            more = "" if self.least_start else " and not negative"
            raise InputError(f"u is the initial surplus, and must be finite{more}.")

    def _derives_slowly(self, given: Values, patience: float) -> bool:
        """Try for a while. Any outcome is kept, but that of running out of this time."""
        key, seconds = frozenset(given.items()), patience
        if self.patience >= self.seconds:
            return False
        while key not in self._derivations and self._waited.get(key, 0) < patience:
            started = time.thread_time()
            try:
                keep(self._derivations, key, self._derived(given, seconds))
            except TimeLimitReached:
                worked = time.thread_time() - started
                if worked > patience / 2 or seconds >= self.patience:
                    self._waited[key] = patience
                seconds = min(4 * seconds, self.patience)  # the machine was busy with other work
            except SymriskError as error:
                keep(self._derivations, key, error)
        return key not in self._derivations

    @one_blas_thread()
    def solution(self, bound: Bound, tolerance: float = TOLERANCE, reach: float = 0.0) -> Any:
        key = (bound, tolerance)
        solved_to, known = self._solutions.get(key, (-1.0, None))
        if known is None or (isinstance(known, NotConverged | LimitExceeded) and reach < solved_to):
            try:
                known = layers.solve(*bound, tolerance=tolerance, reach=reach)
            except SymriskError as error:
                known = _with_remedy(error)
            keep(self._solutions, key, (reach, known))
        if isinstance(known, SymriskError):
            raise known.with_traceback(None)
        return known

    def at(
        self,
        values: Values,
        starts: Column,
        method: str,
        digits: int | None,
        simulated: bool = True,
    ) -> Found:
        """The quantity at one set of parameters and several u; as a last resort `simulated`."""
        bound = self.bound(values)
        self.require_starts(starts.floats)
        if method == "formula" or (digits or 0) > DOUBLE_DIGITS:
            return self._formula_alone(values, starts, digits)
        if method == "numeric":
            return self._by_solver(bound, starts.floats, digits)
        if self.formula_is_slow(values):
            with suppress(*NOT_COVERED):
                found = self._by_solver(bound, starts.floats, max(digits or 0, FAST_DIGITS))
                if (np.abs(found.value) > _FAR_TAIL).all():
                    return found
        tries = {
            "formula": lambda: self.covering(values, starts, digits)[1],
            "solver": lambda: self._by_solver(bound, starts.floats, digits),
        }
        order = list(tries if self.prefers_formula(values) else reversed(tries))
        reasons: dict[str, SymriskError] = {}
        if simulated and has_horizon(bound[1]) and digits is None:
            tries["simulator"] = lambda: self._by_simulator(values, starts, reasons["solver"])
            order.append("simulator")
        for route in order:
            try:
                found = tries[route]()
            except NOT_COVERED as error:
                reasons[route] = error
                continue
            fault = warned_of(reasons.get("formula"))
            return replace(found, how=f"{found.how}{AFTER_A_FAULT}{fault}") if fault else found
        said = {str(error): route for route, error in reasons.items()}
        told = "".join(f"\n  {route}: {words}" for words, route in said.items())
        kind = (
            EngineFault if isinstance(reasons["formula"], EngineFault) else type(reasons["solver"])
        )
        raise kind(f"No route gives this value.{told}")

    def _solver_is_quicker(self, given: Values) -> bool:
        """Whether that is plain before deriving: any formula would be an integral or a series."""
        model, quantity = self.shaped(given)
        process, payoff = process_of(model), quantity.payoff
        sizes = [(event.kind, event.size) for event in process.events if event.size]
        if self._is_layered or not (payoff or isinstance(quantity, OptimalBarrier)):
            return False
        if any(isinstance(law, Empirical) and len(law.values) > 6 for law in inside(model, Law)):
            return True
        if not payoff or payoff.horizon is sp.oo:
            return any(kind == "claims" and not size.order for kind, size in sizes)
        if sizes and any(regime.variance.has(u) for regime in process.regimes):
            return True
        if _inverts_a_transform(process) and not all(size.order for _, size in sizes):
            return True
        may_close = _inverts_a_transform(process) or process.regimes[0].curve is not None
        return bool(sizes) and not may_close and not payoff.before_ruin

    def formula_is_slow(self, values: Values) -> bool:
        """Whether it takes more than a moment to derive, or holds what is slow to evaluate."""
        given = self.shaping(values)
        quantity = self.shaped(given)[1]
        ultimate = (
            quantity.payoff.horizon is sp.oo
            if quantity.payoff
            else isinstance(quantity, OptimalBarrier)
        )
        if self._is_layered or not ultimate or self._solver_is_quicker(given):
            return False
        if self._derives_slowly(given, min(MOMENT, self.patience)):
            return True
        try:
            return self._cost(given) > 1
        except NOT_COVERED:
            return False

    def prefers_formula(self, values: Values) -> bool:
        """Whether to try the formula first: with a horizon or a mixing, integrals are slow."""
        given = self.shaping(values)
        model, quantity = self.shaped(given)
        process, timed = process_of(model), has_horizon(quantity)
        if self._is_layered:
            return True  # the solver takes many exit problems, and the formula one
        inverted = timed and _inverts_a_transform(process)  # the formula has more digits
        patience = min(MOMENT, self.patience) if timed else self.patience
        if self._solver_is_quicker(given) or self._derives_slowly(given, patience):
            return False
        try:
            laborious = self.is_laborious(given)
        except NOT_COVERED:
            return True  # it says at once that there is none
        return inverted or not (laborious and (timed or process.drawn))

    @one_blas_thread()
    def _by_solver(self, bound: Bound, starts: Array, digits: int | None) -> Found:
        tolerance, reach = (
            10.0 ** -max(digits, 3) if digits else TOLERANCE,
            max(float(starts.max()), 0.0),
        )
        solution = self.solution(bound, tolerance, reach)
        try:
            values = solution(starts)
        except NOT_COVERED:
            if reach <= self._solutions.get((bound, tolerance), (0.0,))[0]:
                raise
            self._solutions.pop((bound, tolerance), None)  # it was solved for smaller u
            solution = self.solution(bound, tolerance, reach)
            values = solution(starts)
        doubles = np.asarray(values, dtype=float)
        words = (
            f"The solver's estimated relative error is {solution.error:.0e} ({solution.method})."
        )
        if digits and solution.error > 10.0**-digits:
            raise NotConverged(f"{words} Ask for fewer digits.")
        if not digits and solution.error > 10 * TOLERANCE:
            warnings.warn(words, stacklevel=2)
        return Found(doubles, solution.error * finite_size(doubles), "numeric", solution.method)

    @usual_floats
    @one_blas_thread()
    def strategy(self, values: Values) -> "Strategy":
        from symrisk.layers.optimal.numeric import strategy

        model, costs = self.bound(values)
        if not isinstance(costs, OptimalDividends):
            raise InputError(f"Only optimal_dividends has a strategy, and this is {costs.name}.")
        return once(self._solutions, ("strategy", model, costs), lambda: strategy(model, costs))

    def followed(self, values: Values) -> Bound:
        """What to simulate: for optimal dividends, the model that follows the best strategy."""
        if not self.has_strategy:
            return self.bound(values)
        if (best := self.strategy(values)).model is None:
            raise Unsupported(f"No model states this strategy, so it has no paths: {best.sentence}")
        return best.model, best.quantity

    @one_blas_thread()
    def caveat(self, values: Values) -> str:
        """For an optimal barrier, a sentence if bands would do better."""
        if not isinstance(self.quantity, OptimalBarrier):
            return ""
        from symrisk.layers.optimal.numeric import bands_beat_the_barrier

        model, quantity = self.bound(values)
        assert isinstance(quantity, OptimalBarrier)
        key = "bands", model, quantity
        return once(
            self._solutions, key, lambda: bands_beat_the_barrier(model, quantity.discount) or ""
        )

    def simulate(
        self,
        values: Values,
        paths: int,
        seed: int,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> "Estimate":
        from symrisk import simulation

        paths, seed = whole("paths", paths, 2), whole("seed", seed, 0)
        question = *self.followed(values), float(values["u"])
        return simulation.simulate(
            *question, paths=paths, seed=seed, executor=executor, progress=progress
        )

    def sample_paths(self, values: Values, horizon: sp.Expr, paths: int, seed: int) -> "list[Path]":
        from symrisk import simulation

        if not 0 < horizon < sp.oo:
            raise InputError(f"horizon is {horizon}, and must be positive and finite.")
        counts = {"paths": whole("paths", paths), "seed": whole("seed", seed, 0)}
        model = self.followed(values)[0]
        return simulation.sample_paths(model, float(values["u"]), horizon=float(horizon), **counts)

    def _by_simulator(self, values: Values, starts: Column, reason: SymriskError) -> Found:
        runs = [self.simulate(values | {"u": start}, FALLBACK_PATHS, 0) for start in starts.floats]
        errors = np.array([3 * run.stderr + run.bias for run in runs])
        warnings.warn(
            f"Neither a formula nor the solver covers this model, so its value is simulated "
            f"from {FALLBACK_PATHS:,} paths and has few right digits. {reason}",
            stacklevel=2,
        )
        how = f"{FALLBACK_PATHS:,} paths; the error is three standard errors and the bias"
        return Found(np.array([run.mean for run in runs]), errors, "simulation", how)


def _inverts_a_transform(process: Process) -> bool:
    """Whether the solver can reach a horizon only that way."""
    found = reduce(or_, features_of(process), Feature(0))
    varying = Feature.VARIABLE_DRIFT | Feature.VARIABLE_VARIANCE | Feature.VARIABLE_RATE
    moves = found & (Feature.DIFFUSION | Feature.CLAIMS | Feature.GAINS | Feature.RETURNS)
    if found & (Feature.INJECTIONS | Feature.RUIN_RATE | Feature.DELAY):
        return True
    mixed = len(moves) > 1 or Feature.REGIMES in found
    return mixed and bool(found & (varying | Feature.PAYOUT | Feature.BARRIER))


def warned_of(error: SymriskError | None) -> EngineFault | None:
    """The error if it is a fault of symrisk, of which a route that answers instead must warn."""
    if not isinstance(error, EngineFault):
        return None
    warnings.warn(f"Another route stands in for the formula. {error}", EngineFaultWarning, 4)
    return error


def _with_remedy(error: SymriskError) -> SymriskError:
    """The solver speaks of its tolerance, which a study sets through `digits`."""
    if isinstance(error, NotConverged) and "tolerance" in str(error):
        return NotConverged(f"{error} The tolerance is 1e-N with digits=N (--digits N).")
    return error
