"""The compiled table gives what the one in NumPy gives, and refuses the same."""

import numpy as np
import pytest
import sympy as sp

from symrisk.errors import InputError
from symrisk.evaluate import NumericFunction, compiled, curve, table_kernels

u = sp.Symbol("u")
BROKEN = sp.Piecewise((sp.exp(u), u < -1), (1 + sp.sqrt(abs(u)), u < 3), (sp.exp(-30 * u), True))


def test_the_switch_turns_kernels_off(monkeypatch):
    monkeypatch.setenv("SYMRISK_FAST", "0")
    assert compiled.kernel(abs) is None


@pytest.mark.slow
def test_both_tables_agree(monkeypatch):
    pytest.importorskip("numba")
    f = NumericFunction.from_expression(BROKEN, u, conditions=[u < 70], below_zero=True)
    points = np.append(np.linspace(-5, 60, 50_001), [-1, 0, 3])
    monkeypatch.setenv("SYMRISK_FAST", "0")
    plain = f(points)
    monkeypatch.delenv("SYMRISK_FAST")
    monkeypatch.setattr(curve, "COMPILED_POINTS", 0)
    assert f.curve().again(points) == pytest.approx(plain, rel=1e-15, abs=1e-300)
    assert f(points[::2].reshape(2, -1)).ravel() == pytest.approx(plain[::2], rel=1e-15, abs=1e-300)
    assert f(np.append(points, -9))[-1] == pytest.approx(np.exp(-9), rel=1e-12)
    for outside in (np.nan, np.inf, 80):
        with pytest.raises(InputError):
            f(np.append(points, outside))


HARD = [
    (
        sp.sqrt(u) + sp.cbrt(abs(u - sp.Rational(10, 3))),
        lambda x: np.sqrt(x) + np.cbrt(abs(x - 10 / 3)),
    ),
    (sp.floor(u) + sp.ceiling(2 * u) + u, lambda x: np.floor(x) + np.ceil(2 * x) + x),
    (u**3 * sp.exp(-u), lambda x: x**3 * np.exp(-x)),
    (sp.Piecewise((1 + u, u <= 2), (sp.oo, True)), lambda x: np.where(x <= 2, 1 + x, np.inf)),
]


@pytest.mark.parametrize("fast", ["0", pytest.param("1", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("expr", "right"), HARD, ids=range(len(HARD)))
def test_points_at_kinks_and_singular_points_stay_in_the_table(expr, right, fast, monkeypatch):
    monkeypatch.setenv("SYMRISK_FAST", fast)
    monkeypatch.setattr(curve, "COMPILED_POINTS", 0)
    f, kinks = NumericFunction.from_expression(expr, u), np.arange(1, 20) / 2
    near = np.geomspace(1e-3, 0.1, 10_000)
    points = [
        [0, *kinks],
        np.nextafter(kinks, 0),
        np.nextafter(kinks, 99),
        np.linspace(0, 10, 20_000),
    ]
    points = np.concatenate([*points, near**2, 10 / 3 + near, 10 / 3 - near])
    f(points)
    monkeypatch.setattr(curve, "_GRADED_POINTS", 0)
    f(points)
    monkeypatch.setattr(curve.Pieces, "__call__", None)
    monkeypatch.setattr(curve.FormulaCurve, "direct", None)
    np.testing.assert_allclose(f(points), right(points), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("width", [4, 6, 8])
def test_the_vector_instructions_do_what_the_python_says(width):
    pytest.importorskip("numba")
    random, kernel = np.random.default_rng(0), table_kernels.table_kernel()
    if kernel is None:
        pytest.skip("the kernels are turned off")
    x = np.append(random.uniform(-3, 5, 5000), [np.nan, np.inf, -np.inf])
    powers, limits = random.uniform(1, 2, 22 * width), (-2.0, 4.0, 3.4, 4.0, -8.0)
    powers[5 * width : 7 * width] = np.nan
    graded = np.array([-2, -0.6, -0.4, 4]), np.zeros(3), np.ones(3), random.uniform(1, 2, (3, 8))
    graded[3][1] = np.nan
    graded += (np.array([0] * 6 + [1] + [2] * 16),)
    found = []
    for run in (kernel, table_kernels._filled):
        out = np.empty(len(x))
        assert run(x, out, powers, (0,) * width, limits, graded) == np.isnan(out).sum() > 0
        found.append(out)
    np.testing.assert_allclose(*found, rtol=1e-14)
