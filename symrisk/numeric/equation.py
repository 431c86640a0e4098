"""One linear equation in floats, and a chain of problems as such equations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symrisk.equations import Problem
from symrisk.errors import InputError
from symrisk.model import u, y
from symrisk.model.arrays import Array
from symrisk.numeric.functions import Function
from symrisk.numeric.nodes import Nodes
from symrisk.numeric.polynomials import Curve, Numbers, bases

ONE = Function(sp.S.One, y)


@dataclass(frozen=True, eq=False)
class Field:
    """A solution: for each phase, a row of coefficients for each panel."""

    nodes: Nodes
    coefficients: Numbers

    @property
    def edges(self) -> Array:
        return self.nodes.edges[: self.coefficients.shape[1] + 1]

    def at_nodes(self) -> Numbers:
        owner = self.nodes.owner[: self.nodes.starts[self.coefficients.shape[1]]]
        basis = self.nodes.basis[0, : len(owner)]
        return np.asarray(np.einsum("ij,pij->pi", basis, self.coefficients[:, owner]))

    def at_top(self, derivative: int = 0) -> Numbers:
        """The limit from below, for each phase."""
        last = self.coefficients[:, -1]
        if derivative == 0:
            return np.asarray(last[:, 0] + last[:, 1])
        basis = bases(np.ones(1), last.shape[1] - 1)[derivative, 0]
        return np.asarray(last @ basis / (self.edges[-1] - self.edges[-2]) ** derivative)


@dataclass(frozen=True, eq=False)
class Above:
    """A term `weights[phase] * function(y)` of the value at the excess y over the top."""

    function: Callable[[Array], Array]
    slope: float  # of the function at 0
    weights: Numbers


@dataclass(frozen=True, eq=False)
class Equation:
    """(A - force) f + reward = 0, with the conditions of a `Problem`.

    Above the top, f is the sum of `above`, plus f(top) times `carried` if that is given.
    A path that is never stopped pays `never`, and so does one in the regions `settled`.
    """

    force: complex | Function = 0.0
    reward: Numbers | float = 0.0  # at the nodes, for each phase
    penalty: sp.Expr = sp.S.Zero
    at_zero: float = 0.0
    above: tuple[Above, ...] = ()
    carried: Above | None = None
    reflects: bool = True
    never: float = 0.0
    settled: tuple[int, ...] = ()

    def curve(self, field: Field, initial: Array) -> Curve:
        """The solution for a phase drawn from `initial`."""
        above = [(term.function, initial @ term.weights) for term in self.above]
        if self.carried is not None:
            above.append((self.carried.function, initial @ field.at_top()))
        return Curve(field.edges, np.tensordot(initial, field.coefficients, 1), tuple(above))


def carried(expr: sp.Expr = sp.S.One) -> Above:
    """The factor of f(top) in the value at the excess y."""
    return Above(Function(expr, y), _slope(expr), np.ones(1))


def _slope(expr: sp.Expr) -> float:
    return float(expr.diff(y).subs(y, 0)) if expr.has(y) else 0.0


Builder = Callable[[Array, Sequence[Field]], Equation]


def equations_of(chain: Sequence[Problem]) -> list[Builder]:
    """For each problem, its equation as a function of the nodes and the earlier solutions."""
    members = {problem.unknowns[0]: k for k, problem in enumerate(chain)}
    return [_equation(problem, k, members) for k, problem in enumerate(chain)]


def _equation(problem: Problem, own: int, members: dict[sp.Function, int]) -> Builder:
    """Every phase has the same reward and payoff in its own unknowns, so the first is read."""
    ones = np.ones(problem.generator.phases)
    rewards = {
        k: Function(e, key="dividends") for k, e in _linear(problem.reward[0], members).items()
    }
    outside = {} if problem.top is sp.oo else _linear(problem.above[0], members)
    outside = {k: expr.xreplace({u: problem.top + y}) for k, expr in outside.items()}
    kept = carried(outside.pop(own)) if own in outside else None
    terms = [(k, Function(expr, y), _slope(expr)) for k, expr in outside.items()]
    force = Function(problem.discount)

    def equation(points: Array, earlier: Sequence[Field]) -> Equation:
        paid = (
            rate.bounded(points) * (1.0 if k is None else earlier[k].at_nodes())
            for k, rate in rewards.items()
        )

        return Equation(
            float(force.expr) if force.constant else force,
            sum(paid, 0.0),
            problem.penalty,
            _at_zero(problem.at_zero),
            tuple(Above(f, s, ones if k is None else earlier[k].at_top()) for k, f, s in terms),
            kept,
            problem.reflects,
        )

    return equation


def _at_zero(value: sp.Expr) -> float:
    """NaN if the penalty has no value at x = y = 0, which matters only if 0 can be reached."""
    return float(value) if value.is_finite and value.is_extended_real else np.nan


def no_value_at_zero() -> InputError:
    return InputError(
        "quantity.penalty has no finite value at x = y = 0, where the surplus can creep into "
        'ruin. Set cause = "jump", or give the value with a Piecewise.'
    )


def _linear(expr: sp.Expr, members: dict[sp.Function, int]) -> dict[int | None, sp.Expr]:
    """The factor of each unknown, by its place in the chain; the rest is under None."""
    factors: dict[int | None, sp.Expr] = {}
    for term in sp.Add.make_args(expr):
        unknowns = term.atoms(AppliedUndef)
        member = next((members[f.func] for f in unknowns), None)
        factors[member] = factors.get(member, 0) + term.xreplace(dict.fromkeys(unknowns, sp.S.One))
    return {member: factor for member, factor in factors.items() if factor != 0}
