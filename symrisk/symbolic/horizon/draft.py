"""What the derivations with a horizon share: names, steps so far, and the checks to run."""

from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from symrisk import evaluate
from symrisk.derivation import Definition, Step, Verdict, written_out
from symrisk.errors import NoClosedForm, NotConverged
from symrisk.model import u
from symrisk.symbolic.setting import Setting

_AGREEMENT = 1e-9


def equal(left: sp.Expr, right: sp.Expr) -> sp.Eq:
    return sp.Eq(left, right, evaluate=False)


@dataclass
class Draft:
    """In `setting` the drawn parameters are like any other; `whole` has those of their laws."""

    setting: Setting
    horizon: sp.Expr
    drawn: tuple[sp.Symbol, ...]
    whole: Setting
    steps: list[Step] = field(default_factory=list)
    where: list[Definition] = field(default_factory=list)
    checks: list[tuple[str, sp.Expr, sp.Expr]] = field(default_factory=list)

    def symbol(self, name: str) -> sp.Symbol:
        """A symbol with this name, or with a variant of it that no parameter has."""
        while (free := self.whole.name(self.setting.name(name))) != name:
            name = free
        return sp.Symbol(name)

    def function(self, name: str) -> Any:
        return sp.Function(self.symbol(name).name)

    @property
    def ruin(self) -> sp.Expr:
        return self.function("psi")(u, self.horizon)

    @property
    def survival(self) -> sp.Expr:
        return self.function("phi")(u, self.horizon)

    def named(self, name: str, value: sp.Expr, *arguments: sp.Symbol) -> Any:
        """A symbol, or with arguments a function, that the "where" list defines."""
        if value.is_Atom and not arguments:
            return value
        made = self.function(name) if arguments else self.symbol(name)
        self.where.append(Definition(made(*arguments) if arguments else made, value))
        return made

    def definitions(self, *names: sp.Basic) -> list[sp.Eq]:
        return [equal(d.name, d.value) for d in self.where if d.name in names]

    def show(self, title: str, *statements: sp.Basic, note: str = "") -> None:
        shown = statements[0] if len(statements) == 1 else sp.Tuple(*statements)
        self.steps.append(Step(title, shown, note))

    def written(self, expr: sp.Basic) -> Any:
        return written_out(expr, self.where)

    def verdict(self, *wanted: sp.Basic, start: sp.Expr = sp.S.One) -> Verdict:
        """Compare both sides of each check at admissible values, with u = `start`."""
        if not self.checks:
            return Verdict(
                None, "It follows from general theorems, with no second formula to test it by."
            )
        values = self.setting.sample(*wanted)
        if values is None:
            return Verdict(None, "No admissible values were found at which a check is quick.")
        values = values | {u: start.xreplace(values)}
        place = ", ".join(f"{name} = {float(number):.6g}" for name, number in values.items())
        worst = 0.0
        for what, *sides in self.checks:
            try:
                left, right = (evaluate.value(self.written(side), values, 14) for side in sides)
            except (NotConverged, NoClosedForm) as error:
                return Verdict(None, f"The check against {what} could not be computed: {error}")
            worst = max(worst, float(abs(left - right) / (abs(right) or 1)))
            if worst > _AGREEMENT:
                raise NoClosedForm(
                    f"The formula that was found differs from {what} at {place}, by a relative "
                    f"{worst:.1e}, so it is withheld. Use the numeric method.",
                    self.steps,
                )
        against = " and ".join(what for what, _, _ in self.checks)
        return Verdict(worst, f"Compared with {against} at {place}.")
