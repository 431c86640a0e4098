"""A model, a quantity and values, with the three routes to a number."""

import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from symrisk.model import QUANTITIES, Model, Quantity, bind, exact, plain


class Study:
    def __init__(self, model: Model, quantity: Quantity, values: Mapping[str, Any]) -> None:
        self.model, self.quantity, self._symbols = plain(model, quantity)
        self.values = {name: exact(value) for name, value in values.items()}
        self._formula: Any = None

    def derive(self) -> Any:
        from symrisk import symbolic
        from symrisk.formula import Formula

        if self._formula is None:
            found = symbolic.derive(self.model, self.quantity)
            self._formula = Formula(
                found, self.model, self.quantity, self.values, "", self._symbols
            )
        return self._formula

    def evaluate(self, at: Mapping[str, Any], method: str = "auto") -> Any:
        import sympy as sp

        from symrisk import evaluate, numeric

        values = {"u": 0, **self.values, **at}
        bound = bind(self.model, self.quantity, values)
        if method == "formula":
            numbers = {sp.Symbol(name): exact(value) for name, value in values.items()}
            return float(evaluate.value(self.derive().expr, numbers))
        start = float(exact(values["u"]))
        return float(numeric.solve(*bound, reach=start)(start))

    def simulate(self, at: Mapping[str, Any], paths: int = 100_000, seed: int = 0) -> Any:
        from symrisk import simulation

        values = {**self.values, **at}
        bound = bind(self.model, self.quantity, values)
        return simulation.simulate(*bound, float(exact(values["u"])), paths=paths, seed=seed)


def load(path: str | Path) -> Study:
    table = tomllib.loads(Path(path).read_text(encoding="utf-8"), parse_float=Decimal)
    table.pop("title", None)
    values, keys = table.pop("values", {}), table.pop("quantity")
    return Study(Model(**table), QUANTITIES[keys.pop("name")](**keys), values)


def derive(model: Model, quantity: Quantity) -> Any:
    return Study(model, quantity, {}).derive()
