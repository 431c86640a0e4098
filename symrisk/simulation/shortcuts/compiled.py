"""The general stepper as a compiled loop, for Poisson events and coefficients of low degree.

Without diffusion, the line is cut into cells: each edge, and each interval between two. In a cell,
drift and pay are affine and the rates constant. With diffusion, a regime is one cell, and its
variance is quadratic. The tables come from the general stepper, which also ends the paths.
"""

from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.random import Generator

from symrisk.evaluate.compiled import kernel
from symrisk.model import Exponential, u
from symrisk.model.arrays import Array
from symrisk.model.features import Feature, Scope
from symrisk.simulation.coefficients import spread
from symrisk.simulation.diffusion import Diffusion
from symrisk.simulation.flow import Flow
from symrisk.simulation.population import Population
from symrisk.simulation.setup import REGIME
from symrisk.simulation.shortcuts import draws, kernels
from symrisk.simulation.step_lengths import APART
from symrisk.simulation.stepper import Stepper
from symrisk.simulation.streams import Stream

SCOPE = Scope(
    "The compiled stepper",
    Feature.VARIABLE_DRIFT | Feature.DIFFUSION | Feature.VARIABLE_VARIANCE | Feature.CLAIMS
    | Feature.GAINS | Feature.RETURNS | Feature.VARIABLE_RATE | Feature.PAYOUT | Feature.BARRIER
    | Feature.DOWN_TO | Feature.INJECTIONS | Feature.UP_TO | Feature.RUIN_LEVEL | Feature.RUIN_RATE
    | Feature.REGIMES | Feature.DISCOUNT | Feature.PENALTY | Feature.CAUSE | Feature.SURVIVAL
    | Feature.LEVEL | Feature.HORIZON | Feature.BEFORE_RUIN | Feature.TOTAL_TIME
    | Feature.TOTAL_INTEGRAL | Feature.TOTAL_DIVIDENDS | Feature.TOTAL_PART
    | Feature.TOTAL_INJECTIONS | Feature.TOTAL_LUMP_COUNT | Feature.TOTAL_JUMPS
    | Feature.TOTAL_AT_RUIN | Feature.HIGHER_MOMENT | Feature.EXPONENTIAL | Feature.COUNT,
)  # fmt: skip

_BUFFER = 65_536  # draws at a time, so that they stay in the cache
_KINDS = {
    "claims": kernels.CLAIM,
    "gains": kernels.GAIN,
    "returns": kernels.RETURN,
    "ruin": kernels.RUIN,
}


def _record(reals: str, wholes: str = "", **nested: Any) -> Any:
    fields = [(name, float) for name in reals.split()] + [(name, int) for name in wholes.split()]
    return np.dtype([*fields, *nested.items()], align=True)


_MODEL = _record("discount horizon slack tiny length fineness first_bin bins_per_unit", "pays")
_CONTROL = _record("to weight count")
_REGIME = _record(
    "floor low top level v0 v1 v2 low_sigma top_sigma kept room narrow least_pace",
    "first_cell diffuses exact lifts caps",
    injection=_CONTROL,
    barrier=_CONTROL,
)
_CELL = _record(
    "high below above origin speed slope pay pay_slope rate mean_wait", "onward rivals steady"
)
_STREAM = _record("mean sign weight count", "number kind plain pooled target")
_CHOICE = _record("bound", "stream")


def accepts(stepper: Stepper) -> bool:
    setup = stepper.setup
    simple = all(len(stream.sizes) < 2 for stream in setup.streams)
    return (
        SCOPE.admits(setup.process, setup.payoff)
        and simple
        and all(map(_fits, stepper.motions.values()))
    )


def _fits(motion: Flow | Diffusion) -> bool:
    if isinstance(motion, Flow):
        return not (motion.searches or motion.edges.lattices)
    dynamics = motion.dynamics
    degrees = (dynamics.velocity, 1), (dynamics.pay, 1), (dynamics.variance, 2)
    low = all(f.expr.is_polynomial(u) and f.expr.diff(u, most + 1) == 0 for f, most in degrees)
    return low and not (dynamics.intensity or dynamics.breaks) and motion.setup.running == 0


def is_available() -> bool:
    """Whether the extra `fast` is installed and not turned off. This imports numba."""
    return kernel(kernels.advance) is not None


@cache
def _loops() -> tuple[Any, ...]:
    from numba.extending import register_jitable

    for helper in (*draws.HELPERS, *kernels.HELPERS):
        register_jitable(
            error_model="numpy", forceinline=True, fastmath={"contract", "arcp", "nsz"}
        )(helper)
    loops: list[Any] = [draws.fill_logs, draws.fill_normals, kernels.fill_limits, kernels.advance]
    return tuple(map(kernel, loops))


class Compiled:
    batch = 50_000

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.setup, self.coarse = stepper, stepper.setup, stepper.coarse
        setup, motions = self.setup, list(stepper.motions.values())
        cells = [_cells(m, k) for k, m in enumerate(motions)]
        firsts = np.cumsum([0, *(len(own) for own, _ in cells)])
        for (own, _), first in zip(cells, firsts, strict=False):
            own["onward"] += first * (own["onward"] >= 0)
        self.diffuses = any(isinstance(motion, Diffusion) for motion in motions)
        pays = setup.discount.number != 0 or any(motion.dynamics.pays for motion in motions)
        fineness = max(
            1 / m.lengths.tolerance if isinstance(m, Diffusion) else 0.0 for m in motions
        )
        scales = 1e-10 * setup.length, setup.tiny, setup.length, fineness
        first_bin = max(setup.low({}), setup.start - kernels.BINS / 32 * setup.length)
        streams = np.zeros(len(setup.streams) + 1, _STREAM)  # with one that never comes
        streams[:-1] = [self._stream(stream) for stream in setup.streams]
        self.pooled = {int(k): setup.streams[k].sizes[0][1] for k in streams["pooled"].nonzero()[0]}
        for motion, (own, choices) in zip(motions, cells, strict=True):
            plain = (own["rivals"] == 1) & (streams["plain"][choices["stream"][:, 0]] != 0)
            constant = (own["slope"] == 0) & (own["pay_slope"] == 0)
            own["steady"] = plain & constant & isinstance(motion, Flow)
        self.tables = (
            np.array(
                [
                    (
                        setup.discount({}),
                        setup.horizon({}),
                        *scales,
                        first_bin,
                        8 / setup.length,
                        pays,
                    )
                ],
                _MODEL,
            ),
            np.concatenate([self._regime(m, k, firsts[k]) for k, m in enumerate(motions)]),
            np.concatenate([own for own, _ in cells]),
            streams,
            np.concatenate([choices for _, choices in cells]),
            np.zeros((len(motions), kernels.BINS * self.diffuses)),
        )
        self.fill_logs, self.fill_normals, fill_limits, self.advance = _loops()
        if self.diffuses:
            fill_limits(self.tables)

    def start(self, size: int, rng: Generator) -> Population:
        paths = self.setup.draw_start(rng, size)  # no clock is kept, since none has a memory
        self.stepper.ends.after_jumps(paths, None)
        return paths

    def leap(self, paths: Population, rng: Generator, steps: int) -> tuple[int, int]:
        """Take that many steps; how many exponential and normal draws they took."""
        room = min(_BUFFER, 2 * steps * len(paths)) + kernels.EXPONENTIALS * (steps + 1)
        room += -room % draws.LANES
        logs, normals = np.empty(room), np.zeros(room if self.diffuses else kernels.NORMALS * steps)
        sizes = np.empty((len(self.setup.streams) + 1, room // 4 if self.pooled else steps))
        state = rng.bit_generator.random_raw((4, draws.LANES))
        used = np.zeros(2 + len(sizes), dtype=np.int64)
        used[[0, *[1] * self.diffuses, *(2 + k for k in self.pooled)]] = room
        regimes = paths.given[REGIME] if REGIME in paths.given else np.zeros(len(paths))
        arrays = paths.u, paths.t, paths.total, paths.before, regimes, paths.fate
        first, exponential, normal = 0, 0, 0
        while first < len(paths):
            if used[0] + kernels.EXPONENTIALS * steps >= room:
                self.fill_logs(state, logs)
                used[0] = 0
            if used[1] + kernels.NORMALS * steps > normals.size:
                self.fill_normals(state, normals)
                used[1] = 0
            for k, law in self.pooled.items():
                if used[2 + k] + steps > sizes.shape[1]:
                    sizes[k], used[2 + k] = law.draw(rng, sizes.shape[1], {}), 0
            exponential, normal = exponential - used[0], normal - used[1]
            first = self.advance(arrays, first, steps, self.tables, (logs, normals, sizes, used))
            exponential, normal = exponential + used[0], normal + used[1]
        self.stepper.ends.after_contact(paths)
        self.stepper.ends.after_jumps(paths, None)
        self.stepper.stop(paths)
        return exponential, normal

    def _stream(self, stream: Stream) -> tuple[float, ...]:
        event, lump = stream.event, self.setup.payoff.total.lump
        reward = lump(event.kind, u) if event.kind in ("claims", "gains") else sp.S.Zero
        direct = type(event.size) is Exponential
        return (
            float(event.size.mean) if direct and event.size else 0.0,
            {"claims": -1.0, "gains": 1.0}.get(event.kind, 0.0),
            *_line(reward),
            stream.number,
            _KINDS.get(event.kind, kernels.STAY),
            direct and reward == 0 and event.kind != "returns" and event.target is None,
            event.size is not None and not direct,
            -1 if event.target is None else event.target,
        )

    def _regime(self, motion: Flow | Diffusion, number: int, first_cell: int) -> Any:
        setup, dynamics, row = self.setup, motion.dynamics, np.zeros(1, _REGIME)
        given, far = {REGIME: np.array(number)}, setup.ceiling
        row["floor"], row["low"] = (max(end({}), -far) for end in (setup.floor, setup.low))
        row["top"], row["level"] = min(setup.top(given), far), min(float(setup.payoff.level), far)
        row["floor"] = np.nextafter(-far, 0) if row["floor"] == -far else row["floor"]
        row["lifts"], row["caps"] = dynamics.low_reflects({}), dynamics.top_reflects({})
        row["first_cell"], ends = first_cell, self.stepper.ends
        for name, control in (("injection", ends.injection), ("barrier", ends.barrier)):
            row[name] = (control.to(given), *_line(control.reward.expr)) if control else (0, 0, 0)
        if isinstance(motion, Diffusion):
            terms = [float(dynamics.variance.expr.diff(u, k).subs(u, 0)) for k in range(3)]
            row["v0"], row["v1"], row["v2"] = terms[0], terms[1], terms[2] / 2
            for name, end in (("low_sigma", dynamics.low), ("top_sigma", dynamics.top)):
                row[name] = dynamics.sigma({}, end({})) if end else 0.0
            row["diffuses"], row["exact"], row["room"] = True, motion.exact, motion.lengths.room
            row["kept"] = 0.0 if dynamics.attainable({}) else 0.25
            row["narrow"] = APART / (row["top"] - row["low"])
            row["least_pace"] = setup.discount({}) * dynamics.pays
        return row


def _line(reward: sp.Expr) -> tuple[float, float]:
    """What a lump sum adds for each unit of its amount, and what it adds for itself."""
    return float(reward.diff(u)), float(reward.subs(u, 0))


def _cells(motion: Flow | Diffusion, number: int) -> tuple[Any, Any]:
    """The cells of one regime in rising order, and for each the choice among its streams."""
    dynamics, setup = motion.dynamics, motion.setup
    if isinstance(motion, Diffusion):
        cells = np.zeros(1, _CELL)
        cells["high"], cells["below"] = np.inf, max(setup.low({}), -setup.ceiling)
        cells["above"] = min(setup.top({REGIME: np.array(number)}), setup.ceiling)
    else:
        cells = _between_edges(motion)
    inner = slice(None) if isinstance(motion, Diffusion) else slice(1, None, 2)
    for name, slope, f in (
        ("speed", "slope", dynamics.velocity),
        ("pay", "pay_slope", dynamics.pay),
    ):
        cells[name][inner] = f({}, cells["origin"][inner])
        cells[slope][inner] = f.derivative(u)({}, cells["origin"][inner])

    rates: Array = np.zeros((len(cells), len(setup.streams) + 1))
    for stream in setup.streams:
        if stream.rate and number in stream.event.regimes:
            rates[:, stream.number] = spread(stream.rate({}, cells["origin"]), len(cells))
    cells["rate"], cells["rivals"] = rates.sum(axis=1), np.count_nonzero(rates, axis=1)
    cells["mean_wait"] = 1 / cells["rate"]
    choices = np.zeros(rates.shape, _CHOICE)
    choices["stream"] = order = np.argsort(-rates, axis=1, kind="stable")
    left = 1 - np.cumsum(np.take_along_axis(rates, order, axis=1), axis=1) / cells["rate"][:, None]
    choices["bound"] = np.log(left)
    return cells, choices


def _between_edges(flow: Flow) -> Any:
    """Each edge is a cell, from which a path goes `onward` to a neighbour, rests, or is stopped."""
    setup, top = flow.setup, flow.dynamics.top
    edges = flow.edges.fixed[1:-1]
    edges = edges[(edges >= setup.low({})) & (edges <= (top({}) if top else np.inf))]
    edges = edges[np.abs(edges) <= setup.ceiling]
    cells = np.zeros(2 * edges.size - 1, _CELL)
    on, between = cells[::2], cells[1::2]
    below, above = edges[:-1], edges[1:]
    between["below"], between["above"] = below, above
    between["high"] = np.nextafter(above, -np.inf)
    inset = np.minimum((above - below) / 2, setup.length + np.minimum(abs(below), abs(above)))
    between["origin"] = np.where(above <= 0, above - inset, below + inset)
    on["high"] = on["below"] = on["above"] = on["origin"] = edges
    _, speed, pay = flow.at_edge({}, edges)
    on["pay"], cells["onward"] = pay, np.arange(len(cells))
    on["onward"] += (speed > 0).astype(int) - (speed < 0)
    cells["high"][-1], cells["onward"][-1] = np.inf, min(cells["onward"][-1], len(cells) - 1)
    return cells
