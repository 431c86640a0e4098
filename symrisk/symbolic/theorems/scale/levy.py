"""A Levy process with no upward jumps: its Laplace exponent, its root and its scale functions."""

from dataclasses import dataclass, field
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symrisk.errors import NoClosedForm
from symrisk.evaluate.laplace import InverseLaplace, ScaleW, ScaleZ
from symrisk.model import Law, Process, x, y
from symrisk.special import ImplicitRoot
from symrisk.symbolic.context import Context
from symrisk.symbolic.theorems.cases import decided, finite_moment
from symrisk.symbolic.theorems.exponent import exponent_of
from symrisk.symbolic.theorems.integrals import closed
from symrisk.symbolic.theorems.naming import defined, prime

SOURCE = (
    "Kuznetsov, Kyprianou and Rivero, The theory of scale functions for spectrally negative Levy "
    "processes"
)
MONOTONE = "Somewhere the surplus can move only as its jumps do, so it has no scale function."

S = sp.Dummy("s")  # the variable of a transform, until it is written out
Gap = sp.Function("Gap")  # Gap(c, q) stands for kappa(S) - q, where the drift is c

_OPAQUE = (sp.Integral, sp.Subs, AppliedUndef, sp.exp, sp.Piecewise)


@dataclass(frozen=True)
class Killed:
    """The process with this drift, killed at a rate that is 0 or positive.

    Under `interest`, the drift is that at the lower end, and rises with this slope.
    """

    drift: sp.Expr
    killing: sp.Expr
    interest: sp.Expr = sp.S.Zero

    @property
    def gap(self) -> sp.Expr:
        return Gap(self.drift, self.killing)


def transform_of(law: Law, s: sp.Symbol, context: Context) -> sp.Expr:
    """E[exp(-s X)], in a form that shows each break of the law as a delay exp(-d s)."""
    transform, z = law.laplace(s), sp.Dummy("z")
    calls = (f for f in transform.atoms(sp.Function) if not isinstance(f, sp.exp | sp.Piecewise))
    if law.breaks and law.support[0] == 0 and any(call.has(s) for call in calls):
        transform = law.expectation(sp.exp(-s * z), z)
    return closed(transform, context.signs)


@dataclass
class Levy:
    """kappa(s) = drift s + variance s^2/2 - the sum of rate (1 - E[exp(-s X)]) over the jumps.

    Other regions have the same variance and jumps, and another drift.
    """

    drift: sp.Expr
    variance: sp.Expr
    jumps: tuple[tuple[sp.Expr, Law], ...]
    context: Context
    root_letter: str = "Phi"
    roots: dict[sp.Expr, Killed] = field(default_factory=dict)
    _stems: dict[sp.Expr, str] = field(default_factory=dict)  # of the names, by the transform
    _growths: dict[sp.Expr, sp.Expr] = field(default_factory=dict)
    _moments: dict[tuple[Law, int], sp.Dummy] = field(default_factory=dict)
    _means: dict[sp.Expr, sp.Dummy] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.s = s = self.context.symbol("s")
        lost = sp.Add(
            *(rate * (1 - transform_of(law, s, self.context)) for rate, law in self.jumps)
        )
        self.formula = self.drift * s + self.variance * s**2 / 2 - lost
        self.kappa = defined(self.context, "kappa", s, self.formula)

    def show_the_exponent(self, note: str = "") -> None:
        note = f"It is the logarithm of E[exp(s (U(1) - u))], away from the ends. {note}".rstrip()
        self.context.show("Laplace exponent", sp.Eq(self.kappa(self.s), self.formula), note=note)

    def show(self, q: sp.Expr, note: str = "", asked: bool = False) -> None:
        """For the first drift and this discount, which take the plain names unless `asked` for."""
        s, kappa = self.s, sp.Lambda(self.s, self.kappa(self.s))
        W, Z = sp.Function("W"), sp.Function("Z")
        if not asked:
            W = defined(self.context, "W", x, ScaleW(x, q, kappa))
            Z = defined(self.context, "Z", x, ScaleZ(x, q, kappa)) if q != 0 else Z
        self.show_the_exponent(note)
        transform = sp.Integral(sp.exp(-s * x) * W(x), (x, 0, sp.oo))
        self.context.show(
            "Scale functions",
            sp.Eq(transform, 1 / (self.kappa(s) - q), evaluate=False),
            *[sp.Eq(Z(x), 1 + q * sp.Integral(W(y), (y, 0, x)), evaluate=False)] * (q != 0),
            note="A bar marks an integral from 0, and an index another drift or discount.",
        )

    def process_of(self, call: ScaleW) -> Killed:
        change = (call.args[2].expr - self.kappa(self.s)).diff(self.s)
        return Killed(self.drift + change, call.args[1])

    def exponent(self, drift: sp.Expr, at: sp.Expr) -> sp.Expr:
        return self.kappa(at) + (drift - self.drift) * at

    def slope(self, drift: sp.Expr, at: sp.Expr) -> sp.Expr:
        return prime(self.kappa, self.s, at) + drift - self.drift if at else self.mean(drift)

    def mean(self, drift: sp.Expr) -> sp.Expr:
        return drift - sp.Add(*(rate * law.mean for rate, law in self.jumps))

    def rises(self, drift: sp.Expr) -> sp.Basic:
        """Whether the paths are not monotone, as a scale function needs."""
        return self.context.positive(self.variance) | self.context.positive(drift)

    def root(self, process: Killed) -> sp.Expr:
        """The greatest root of kappa(s) = q. With q = 0, the net profit makes two cases."""
        context = self.context
        if process.killing == 0 and not decided(
            context.positive(-self.mean(process.drift)), context
        ):
            return sp.S.Zero
        gap = self.exponent(process.drift, self.s) - process.killing
        root = ImplicitRoot(sp.Lambda(self.s, gap), 0, sp.oo)
        name = context.names.name(self.root_letter, root, numbered=False)
        self.roots[name] = process
        return name

    def taylor(self, process: Killed, point: sp.Expr, order: int) -> list[sp.Expr]:
        """The coefficients of kappa(s) - q at a point, up to this order."""
        drift, higher = process.drift, range(2, order + 1)
        if point == 0:
            mean = self._means.setdefault(drift, sp.Dummy()) if self.mean(drift) else sp.S.Zero
            first, rest = [sp.S.Zero, mean], [self._cumulant(n) for n in higher]
        else:
            own = self.roots.get(point)
            value = (
                own.killing + (drift - own.drift) * point if own else self.exponent(drift, point)
            )
            first = [value, self.slope(drift, point)]
            rest = [prime(self.kappa, self.s, point, n) for n in higher]
        rest = [term / sp.factorial(n) for n, term in zip(higher, rest, strict=True)]
        return [first[0] - process.killing, first[1], *rest][: order + 1]

    def _cumulant(self, n: int) -> sp.Expr:
        moments = sp.Add(*(rate * self.moment(law, n) for rate, law in self.jumps))
        return (-1) ** n * moments + (self.variance if n == 2 else 0)

    def moment(self, law: Law, n: int) -> sp.Expr:
        """It stands as a symbol until it is known to matter, since it may be infinite."""
        return self._moments.setdefault((law, n), sp.Dummy())

    def know(self, transform: sp.Expr, growth: sp.Expr, stem: str) -> sp.Expr:
        """Note a transform of another kind, with its abscissa and the letter of its function."""
        self._growths[transform], self._stems[self._written(transform).expr] = growth, stem
        return transform

    def original(self, transform: sp.Expr, at: sp.Expr) -> sp.Expr:
        """The function of a known transform, or of a product of powers of S, S - a and `Gap`s."""
        if (growth := self._growths.get(transform, self._growths.get(transform / S))) is not None:
            return InverseLaplace(at, growth, self._written(transform))
        gaps = sorted(transform.atoms(Gap), key=str)
        process = Killed(*gaps[0].args)
        q, kappa = process.killing, sp.Lambda(self.s, self.exponent(process.drift, self.s))
        base, power = (transform * process.gap).as_base_exp()
        if base in (1, S):
            n = 0 if base == 1 else int(power)
            if n >= 0 or q == 0:
                return ScaleW(at, q, kappa, *[n] * (n != 0))
            Z = ScaleZ(at, q, kappa, *[n + 1] * (n != -1))
            return (Z - at ** (-n - 1) / sp.factorial(-n - 1)) / q
        factors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(transform))
        poles = [S - factor for factor in factors if factor.has(S)]
        poles = [
            p if p in self.roots else abs(p) for p in poles if not self.context.not_negative(-p)
        ]
        growth = sp.Add(*{*poles, *(self.root(Killed(*gap.args)) for gap in gaps)})
        if power == -1 and base.is_Add and (excess := -self.taylor(process, S - base, 0)[0]) != 0:
            whole = self._written((1 + excess / process.gap) / base)  # that of Z(x, theta)
            self._stems[whole.expr] = "Z"
            return (InverseLaplace(at, growth, whole) - sp.exp((S - base) * at)) / excess
        return InverseLaplace(at, growth, self._written(transform))

    def _written(self, transform: sp.Expr) -> sp.Lambda:
        transform = transform.replace(Gap, lambda drift, q: self.exponent(drift, S) - q)
        return sp.Lambda(self.s, transform.xreplace({S: self.s}))

    def finished(self, expr: sp.Expr) -> sp.Expr:
        """In the names of the "where" list, and with its moments, which must be finite."""
        context, values = self.context, {}
        for (law, n), mark in self._moments.items():
            if expr.has(mark):
                values[mark] = finite_moment(law, n, context)
        for drift, mark in self._means.items():
            if expr.has(mark):
                lost = sp.Add(*(rate * finite_moment(law, 1, context) for rate, law in self.jumps))
                values[mark] = context.names.name("mu", drift - lost, numbered=False)
        return expr.xreplace(values).replace(lambda e: isinstance(e, InverseLaplace), self._named)

    def short(self, constant: sp.Expr, named: bool = True) -> sp.Expr:
        """A finished constant in its shortest form, and by a name if that is still long."""
        constant = self.finished(constant)
        if sp.count_ops(constant) < 150:
            marks = {part: sp.Dummy() for part in constant.atoms(*_OPAQUE)}
            plain, parts = constant.xreplace(marks), {mark: part for part, mark in marks.items()}
            constant = min(plain, sp.factor(plain), sp.expand(plain), key=sp.count_ops)
            named &= sp.count_ops(constant) > 5 or constant.has(
                *(marks[i] for i in marks if i.has(sp.Integral))
            )
            constant = constant.xreplace(parts)
        return self.context.names.name("C", constant, numbered=False) if named else constant

    def _named(self, call: Any) -> sp.Expr:
        (at, *rest), context = call.args, self.context
        if not isinstance(call, ScaleW):
            growth, transform = rest[0], rest[1].expr
            order = next(
                (n for n in (0, 1, 2) if sp.powsimp(transform / self.s**n) in self._stems), 0
            )
            transform = sp.powsimp(transform / self.s**order) if order else transform
            value = InverseLaplace(x, growth, sp.Lambda(self.s, transform))
            return prime(defined(context, self._stems.get(transform, "H"), x, value), x, at, order)
        letter, order = "Z" if isinstance(call, ScaleZ) else "W", call.order
        if at == 0 and order <= 0:
            if order or context.positive(self.variance) is sp.true:
                return sp.S.Zero
            if self.variance == 0:
                return 1 / self.process_of(call).drift
        if order < 0:
            stem = f"{letter}bar" + (f"_{-order}" if order < -1 else "")
            return defined(context, stem, x, call.func(x, *rest))(at)
        return prime(defined(context, letter, x, call.func(x, *rest[:2])), x, at, order)


def levy_of(process: Process, context: Context) -> Levy:
    """For constant coefficients and claims alone, whatever happens at the ends."""
    exponent = exponent_of(Process(process.regimes, process.events))
    if exponent.renewal:
        raise NoClosedForm(
            f"{exponent.renewal.key} is no Poisson stream, so there is no scale function. "
            "Give it a rate in place of its wait."
        )
    jumps = tuple((stream.rate, stream.size) for stream in exponent.streams)
    return Levy(exponent.drift, exponent.variance, jumps, context)
