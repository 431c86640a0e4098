"""Where an expression changes its form: Piecewise, Min, Max and Abs."""

import sympy as sp
from sympy.core.relational import Relational

from symrisk.errors import Unsupported


def as_piecewise(expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Min, Max and Abs of the variable, written as Piecewise."""

    def switches(node: sp.Basic) -> bool:
        return isinstance(node, sp.Min | sp.Max | sp.Abs) and node.has(variable)

    def rewritten(node: sp.Expr) -> sp.Expr:
        first, rest = node.args[0], node.args[1:]
        if isinstance(node, sp.Abs):
            return sp.Piecewise((first, first >= 0), (-first, True))
        other = as_piecewise(node.func(*rest), variable)
        wins = first <= other if isinstance(node, sp.Min) else first >= other
        return sp.Piecewise((first, wins), (other, True))

    return expr.replace(switches, rewritten)


def switching_gaps(expr: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """The expressions in the variable whose signs choose the pieces."""
    relations = as_piecewise(expr, variable).atoms(Relational)
    gaps = {relation.lhs - relation.rhs for relation in relations if relation.has(variable)}
    return sorted(gaps, key=sp.default_sort_key)


def break_points(expr: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """Every real point at which the expression may change its form, in no order.

    The steps of floor and ceiling are not among them, since there is no end to those.
    """
    points: list[sp.Expr] = []
    for gap in switching_gaps(expr, variable):
        slope = gap.diff(variable)
        if not slope.has(variable):
            points.append(sp.cancel(-gap.subs(variable, 0) / slope))
            continue
        found = sp.solveset(gap, variable, sp.Reals) if gap.free_symbols == {variable} else None
        if found is None or not (found.is_FiniteSet or found is sp.EmptySet):
            raise Unsupported(
                f"The break at {gap} = 0 cannot be located. "
                f"Write each condition as {variable} < a value, in a Piecewise."
            )
        points.extend(found)
    return list(dict.fromkeys(points))
