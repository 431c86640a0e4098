"""What the LaTeX and the text printer share: the names in use and the special functions."""

from collections.abc import Iterable

import sympy as sp
from sympy.core.function import AppliedUndef

from symrisk.model import u
from symrisk.output.shape import Shapes, bound, nodes

# What a reader is told of each function: its name in LaTeX and in text, and a description.
GLOSSARY = {
    "hyp1f1": ("M(a, b, z)", "M(a, b, z)", "Kummer's confluent hypergeometric function"),
    "TricomiU": ("U(a, b, z)", "U(a, b, z)", "Tricomi's confluent hypergeometric function"),
    "HermiteH": (r"H_{\nu}(z)", "HermiteH(nu, z)", "the Hermite function, of any real order"),
    "uppergamma": (r"\Gamma(a, x)", "uppergamma(a, x)", "the upper incomplete gamma function"),
    "expint": (r"E_{\nu}(x)", "expint(nu, x)", "the generalised exponential integral"),
    "besseli": (r"I_{\nu}(x)", "besseli(nu, x)", "the modified Bessel function of the first kind"),
    "besselk": (r"K_{\nu}(x)", "besselk(nu, x)", "the modified Bessel function of the second kind"),
    "besselj": (r"J_{\nu}(x)", "besselj(nu, x)", "the Bessel function of the first kind"),
    "bessely": (r"Y_{\nu}(x)", "bessely(nu, x)", "the Bessel function of the second kind"),
    "RisingFactorial": ("(a)_{k}", "RisingFactorial(a, k)", "the rising factorial"),
    "PhasePower": (
        r"\operatorname{PhasePower}(n, m, x, (a, T))",
        "PhasePower(n, m, x, (a, T))",
        "the m-fold integral from 0 to x of the density of a sum of n phase-type variables",
    ),
    "SurvivalTerm": (
        r"\operatorname{SurvivalTerm}(k, \ldots)",
        "SurvivalTerm(k, ...)",
        "the probability of surviving to the horizon with exactly k phases of the gains spent",
    ),
    "MeijerG": (
        "G^{m,n}_{p,q}(a; b; z)",
        "MeijerG(m, n, p, a_1, ..., a_p, b_1, ..., b_q, z)",
        "Meijer's G-function",
    ),
    "coefficient": (
        r"\mathit{coefficient}(y(p), m)",
        "coefficient(y(p), m)",
        "the factor of the m-th power of the distance from p in the expansion of y there",
    ),
    "Bromwich": (
        r"\mathcal{L}^{-1}[F](t)",
        "Bromwich(t, F)",
        "the inverse Laplace transform of F in s, by Bromwich's integral",
    ),
    **{
        name: (
            r"\mathcal{L}^{-1}[F](x)",
            f"{name}(x, {arguments})",
            f"the function of x with the Laplace transform {transform}",
        )
        for name, arguments, transform in (
            ("InverseLaplace", "a, F", "F, right of the abscissa"),
            ("ScaleW", "q, kappa", "1/(kappa(s) - q): the scale function W"),
            ("ScaleZ", "q, kappa", "kappa(s)/(s (kappa(s) - q)): the scale function Z"),
        )
    },
    "DampedIntegral": (
        r"\int_{s}^{\infty} N e^{-A}\, dt",
        "DampedIntegral(s, a, N)",
        "the integral of N(t) exp(-A) over t > s, where A is the integral of a from s to t",
    ),
    "RightRoot": (
        r"\operatorname{RightRoot}(k, n, a, g)",
        "RightRoot(k, n, a, g)",
        "root k of the n roots of g with a positive real part, by real and then imaginary part",
    ),
    "PerronEigenvalue": (
        r"\varrho(A)",
        "PerronEigenvalue(A)",
        "the eigenvalue of A with the greatest real part",
    ),
    "BestLevel": (
        r"\operatorname{argmax}_{k}(J)",
        "BestLevel(k, J)",
        "the k-th of the levels from 0 up that together maximise J; where a cost follows J, the "
        "last level is not free, but is J over that cost",
    ),
    "BestRoot": (
        r"\operatorname{BestRoot}(V, u, a)",
        "BestRoot(V, u, a)",
        "the root b of the derivative of V(u, b) in b at which V is greatest, or a if it is "
        "greatest there",
    ),
    "LambertW": ("W(x)", "LambertW(x)", "Lambert's function"),
}


def kind(node: sp.Basic) -> str:
    """The name of a node's class; `hyp1f1`, `hyp2f1` and so on for a hypergeometric function."""
    if isinstance(node, sp.hyper):
        return f"hyp{len(node.ap)}f{len(node.bq)}"
    return "AppliedUndef" if isinstance(node, AppliedUndef) else type(node).__name__


class Vocabulary:
    """The names on a page. It hands out new ones, the same for the same subexpression."""

    def __init__(
        self,
        roots: Iterable[sp.Basic],
        arguments: Iterable[sp.Basic] = (),
        conditions: Iterable[sp.Basic] = (),
        notation: Iterable[tuple[str, str]] = (),
    ) -> None:
        self.notation = dict(notation)
        ordered = (c for c in conditions if isinstance(c, sp.Lt | sp.Le | sp.Gt | sp.Ge))
        self.positive = [gap for c in ordered if (gap := c.gts - c.lts).is_Add]
        every = list(nodes(roots))
        self.given = {n.name for n in every if n.is_Symbol or isinstance(n, AppliedUndef)}
        self.taken = self.given | {"u", "e", "i", "M", "U", "D", "H", "E", "I", "K", "J", "Y", "W"}
        self.taken.update(self.notation.values())
        self.variables = {u, *(symbol for symbol in arguments if symbol.is_Symbol)}
        self.variables.update(variable for node in every for variable in bound(node))
        for node in every:
            if isinstance(node, sp.Derivative):
                self.variables.update(symbol for symbol in node.variables if symbol.is_Symbol)
        self.shapes = Shapes(self.variables, ())
        self.in_formula: set[str] = set()  # the names that the formula itself uses
        self.labels: dict[sp.Basic, sp.Expr] = {}
        self.spelling: dict[sp.Basic, str] = {}
        for node in every:
            for variable in bound(node):
                if any(s != variable and s.name == variable.name for s in self.shapes.free[node]):
                    self.spelling[variable] = self.fresh(variable.name)

    def spelt(self, name: str) -> str:
        """A name in the user's notation."""
        stem = name.rstrip("'")
        return self.notation.get(stem, stem) + name[len(stem) :]

    def fresh(self, stem: str, bare: bool = False) -> str:
        """`stem` itself if `bare` and free; else the first free one of stem_1, stem_2, ..."""
        name, index = stem, 0
        while name in self.taken or name.replace("_", "") in self.taken or not (bare or index):
            index += 1
            name = f"{stem}_{index}"
        self.taken.add(name)
        return name

    def label(self, node: sp.Basic, stem: str, bare: bool = False) -> sp.Expr:
        """A name for `node`, as a function of the variables in it."""
        if node not in self.labels:
            name = self.fresh(stem, bare)
            variables = sorted(self.shapes.free[node] & self.variables, key=lambda s: s.name)
            self.labels[node] = sp.Function(name)(*variables) if variables else sp.Symbol(name)
        return self.labels[node]


class Printer:
    """Prints a node by the method `_<class name>`, or as its name if `names` gives it one."""

    def __init__(self, vocabulary: Vocabulary, names: dict[sp.Basic, sp.Expr]) -> None:
        self.vocabulary = vocabulary
        self.names = names
        self.used: dict[sp.Basic, None] = {}  # the named nodes met, in order
        self.shapes = Shapes(
            vocabulary.variables | set(sp.symbols("D s")), names, vocabulary.positive
        )
        self.printed: dict[object, str] = {}

    def __call__(self, node: sp.Basic) -> str:
        if node in self.names:
            self.used[node] = None
            return self.whole(self.names[node])
        return self.whole(node)

    def whole(self, node: sp.Basic) -> str:
        """The node itself, even if it has a name."""
        key = (node, self.style())
        if key not in self.printed:
            classes = type(node).__mro__[isinstance(node, AppliedUndef) :]  # not a user's name
            methods = (getattr(self, f"_{cls.__name__}", None) for cls in classes)
            self.printed[key] = next(filter(None, methods))(node)
        return self.printed[key]

    def style(self) -> object:
        return None

    def shown(self, node: sp.Basic) -> sp.Basic:
        return self.names.get(node, node)

    def listed(self, items: Iterable[sp.Basic]) -> str:
        return ", ".join(self(item) for item in items)

    def is_sum(self, node: sp.Basic) -> bool:
        node = self.shown(node)
        return bool(node.is_Add or kind(node) == "OrderedSum")

    def is_tight(self, node: sp.Basic) -> bool:
        """Whether the node can be the base of a power without brackets."""
        node = self.shown(node)
        if node.is_Number:
            return bool(node.is_nonnegative and (node.is_Integer or node.is_Float))
        return bool(node.is_Atom or node.is_Function) and not isinstance(
            node, sp.exp | sp.factorial
        )
