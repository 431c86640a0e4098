"""The formula that users hold: a derivation that prints, evaluates and exports itself."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from symrisk.derivation import Derivation, Step, Verdict
from symrisk.errors import EngineFault, EngineFaultWarning, InputError, suggestion
from symrisk.evaluate import NumericFunction, summable
from symrisk.model import (
    Model,
    Quantity,
    assumptions,
    bind,
    exact,
    parameters,
    process_of,
    requirements,
    u,
)
from symrisk.output import render
from symrisk.output.export import Domain, export_fit, export_formula
from symrisk.output.letters import letters_for
from symrisk.output.notes import without_references
from symrisk.output.opening import in_words, opening
from symrisk.output.proofreading import proofread
from symrisk.output.sections import Section, sections
from symrisk.output.shape import nodes
from symrisk.output.spelling import spelt_out
from symrisk.special import differentiable
from symrisk.surroundings import usual_floats

_CRASHES = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@dataclass(frozen=True, repr=False)
class ShownStep(Step):
    """A step that prints itself: as text, by `latex()`, and in a notebook."""

    _notation: tuple[tuple[str, str], ...] = ()
    _source: str = ""  # the note, with its references to other steps

    def _section(self) -> Section:
        return sections(None, _in_plain_symbols([self]), render.PASTED_LINE, self._notation)[0]

    def latex(self) -> str:
        """The step's mathematics, with no delimiters."""
        return render.latex_math(self._section().passage)

    def _repr_latex_(self) -> str:
        return f"$${render.latex_math(self._section().noted, self.title)}$$"

    def __repr__(self) -> str:
        return f"{self.title}\n{render.text(self._section().noted)}"


class Steps(tuple[ShownStep, ...]):
    """A tuple of steps that prints as a derivation."""

    __slots__ = ()

    def _repr_markdown_(self) -> str:
        return render_steps(self, "markdown")

    def __repr__(self) -> str:
        return render_steps(self, "text").rstrip()


def render_steps(steps: Iterable[Step], format: str = "text") -> str:
    """The steps of a derivation that stopped, in any format of `Formula.render`."""
    steps = list(steps)
    notation = getattr(steps[0], "_notation", ()) if steps else ()
    return render.render(None, _in_plain_symbols(steps), format, notation=notation)


class Formula:
    """A closed form with the steps that led to it. Call it to evaluate it."""

    def __init__(
        self,
        derivation: Derivation,
        model: Model,
        quantity: Quantity,
        values: Mapping[str, Any] | None = None,
        title: str = "",
        symbols: Mapping[str, sp.Symbol] | None = None,
    ) -> None:
        self._derivation = derivation
        self.model = model
        self.quantity = quantity
        self.values = {name: exact(value) for name, value in (values or {}).items()}
        self.title = title
        self._own = {sp.Symbol(name): symbol for name, symbol in (symbols or {}).items()}

    @cached_property
    def expr(self) -> sp.Expr:
        """A self-contained SymPy expression in the user's own symbols."""
        return _swapped(differentiable(self._derivation.expr, summable.Sum), self._own)

    @cached_property
    def steps(self) -> Steps:
        """Each stage of the derivation, with `title`, `expr` and `note`."""
        notation = self._printed.notation if self.model.notation else ()
        return Steps(
            ShownStep(
                s.title, _swapped(s.expr, self._own), without_references(s.note), notation, s.note
            )
            for s in self._derivation.steps
        )

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Where the formula holds."""
        return tuple(_swapped(condition, self._own) for condition in self._derivation.conditions)

    @property
    def verdict(self) -> Verdict:
        """The outcome of putting the formula back into its equation, and of proofreading."""
        return self._printed.verdict

    @cached_property
    def _printed(self) -> Derivation:
        """The derivation as it is printed, once that text has been read back and compared."""
        from symrisk.symbolic.short import shortened

        whole = spelt_out(self._derivation)
        try:
            shown = shortened(whole, self.model, self.quantity)
            agrees = proofread(shown, whole)
        except (EngineFault, *_CRASHES) as error:
            said = f"The formula is printed in full, as shortening it failed: {error!r}"
            warnings.warn(f"{said} Please report it.", EngineFaultWarning, stacklevel=4)
            agrees = 0
        if not agrees:
            shown, agrees = whole, proofread(whole, whole)
        note = f"{whole.verdict.note.rstrip('. ')}. The printed text was read back and agrees."
        names = {symbol.name for symbol in parameters(self.model, self.quantity)}
        remarks = shown.remarks
        if getattr(self.quantity, "approximation", None):
            said = f"This is {in_words(self.quantity)}, and not its true value."
            remarks = (*remarks, Step("", sp.true, said))
        return replace(
            shown,
            verdict=replace(whole.verdict, note=note) if agrees else whole.verdict,
            remarks=remarks,
            opening=opening(process_of(self.model), self.quantity, whole.lhs),
            notation=letters_for(shown, self.model.notation, names),
        )

    def asymptotic(self) -> "Formula":
        """The leading term as u grows, with its constant."""
        from symrisk.symbolic.theorems.asymptotics import asymptotic

        leading = asymptotic(self._derivation, self.model, self.quantity)
        own = {plain.name: symbol for plain, symbol in self._own.items()}
        return Formula(leading, self.model, self.quantity, self.values, self.title, own)

    def latex(self) -> str:
        """The formula, its "where" list and its conditions as mathematics, with no delimiters."""
        return render.latex_math(sections(self._printed, (), render.PASTED_LINE)[0].passage)

    def render(self, format: str = "text", steps: bool = False) -> str:
        """As text, latex (for the body of a document), markdown, json, document or mathematica."""
        facts: dict[str, Any] = {
            "quantity": self.quantity.name,
            "values": {name: str(value) for name, value in self.values.items()},
        }
        if approximation := getattr(self.quantity, "approximation", None):
            facts["approximation"] = approximation
        shown = self._printed.steps if steps else ()
        return render.render(self._printed, shown, format, self.title, facts)

    def lambdify(
        self, values: Mapping[Any, Any] | None = None, digits: int | None = None
    ) -> NumericFunction:
        """The formula as a function of u, with `values` fixed.

        The other parameters go by keyword (`lambda_` for lambda), broadcast, and default to the
        model file's values. With `digits`, the results are mpmath numbers of that many digits.
        """
        fixed = self._named(values or {})
        bind(self.model, self.quantity, fixed, partial=True)
        known = {symbol.name for symbol in parameters(self.model, self.quantity)}
        defaults = {name: value for name, value in self.values.items() if name in known}
        stated = (*assumptions(self.model, self.quantity), *requirements(self.model, self.quantity))
        conditions = tuple(dict.fromkeys((*stated, *self._derivation.conditions)))
        return NumericFunction.from_expression(
            self._derivation.expr,
            u,
            fixed,
            defaults,
            conditions,
            name=self.quantity.name,
            digits=digits,
            below_zero=bool(process_of(self.model).lowest_start < 0),
        )

    def _named(self, values: Mapping[Any, Any]) -> dict[str, sp.Expr]:
        """Exact values by name, from names or symbols; `lambda_` stands for lambda."""
        known = [symbol.name for symbol in parameters(self.model, self.quantity)]
        named = {}
        for key, value in values.items():
            name = str(key) if str(key) in known else str(key).removesuffix("_")
            if name not in known:
                raise InputError(
                    f"{key} is not a parameter of this formula. {suggestion(name, known)}"
                )
            try:
                named[name] = exact(value)
            except InputError as error:
                raise type(error)(f"{name}: {error}") from None
        return named

    @cached_property
    def _function(self) -> NumericFunction:
        return self.lambdify()

    def __call__(self, u: Any = None, **values: Any) -> Any:
        """The value at u; any argument may be an array."""
        return self._function(u, **values)

    @usual_floats
    def export(self, to: str, domain: Domain | None = None) -> str:
        """Standalone code in "python", "c" or "r".

        With a `domain` such as (0, 50), it is a checked fit at the model file's values.
        """
        about = (self.model, self.quantity, self.values, self.title)
        if domain is None:
            return export_formula(self._derivation, to, *about)
        bind(self.model, self.quantity, self.values)
        return export_fit(self._function, to, domain, *about, derivation=self._derivation)

    def _repr_latex_(self) -> str:
        (section,) = sections(self._printed, (), render.DOCUMENT_LINE)
        return f"$${render.latex_math(section.noted, self.title)}$$"

    def __repr__(self) -> str:
        return self.render().rstrip()


def _swapped(expr: sp.Basic, symbols: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """`expr.xreplace(symbols)`, once for each shared part; a stated relation stays a relation."""
    done = dict(symbols)

    def swap(node: sp.Basic, stated: bool = False) -> sp.Basic:
        if node not in done or stated:
            inner = stated and not (isinstance(node, sp.Expr) or node.is_Relational)
            args = [swap(arg, inner and not arg.is_Symbol) for arg in node.args]
            if all(new is old for new, old in zip(args, node.args, strict=True)):
                return done.setdefault(node, node)
            if stated and node.is_Relational:
                return node.func(*args, evaluate=False)
            done[node] = node.func(*args)
        return done[node]

    return swap(sp.sympify(expr, strict=True), stated=True) if symbols else expr


def _in_plain_symbols(steps: Iterable[Step]) -> list[Step]:
    """The steps without the assumptions on the user's symbols, which printing does not need."""
    steps = list(steps)
    found = nodes(sp.sympify(step.expr, strict=True) for step in steps)
    own = (node for node in found if type(node) is sp.Symbol and node.is_commutative)
    plain = {symbol: sp.Symbol(symbol.name) for symbol in own if symbol != sp.Symbol(symbol.name)}
    notes = (getattr(step, "_source", "") or step.note for step in steps)
    return [
        Step(s.title, _swapped(s.expr, plain), note) for s, note in zip(steps, notes, strict=True)
    ]
