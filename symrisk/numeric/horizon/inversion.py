"""Any model that does not change with time: invert the Laplace transform of the ruin time.

The transform of P(tau <= t) is E[exp(-s tau)]/s, which the solver gives for complex s.
"""

import math
from functools import lru_cache

import numpy as np

from symrisk import limits
from symrisk.errors import LimitExceeded, NotConverged, Unsupported
from symrisk.model import Model, array_function, u
from symrisk.model.arrays import Array
from symrisk.model.compile import process_of
from symrisk.model.falling import falls_by_drift_alone
from symrisk.model.features import Feature
from symrisk.model.pieces import break_points
from symrisk.model.process import Process
from symrisk.numeric.euler import Euler, unsettled
from symrisk.numeric.horizon.outcome import Outcome, Question, answered
from symrisk.numeric.horizon.ripples import missed
from symrisk.numeric.polynomials import Numbers

METHOD = "Euler inversion of the Laplace transform of the ruin time"
IN_U = (  # what the transform takes, and the direct methods do not
    (Feature.VARIABLE_DRIFT | Feature.DIFFUSION | Feature.VARIABLE_VARIANCE | Feature.VARIABLE_RATE)
    | (Feature.RETURNS | Feature.PAYOUT | Feature.BARRIER | Feature.DOWN_TO)
    | (Feature.INJECTIONS | Feature.UP_TO | Feature.OBSERVATION)
    | (Feature.RUIN_LEVEL | Feature.RUIN_RATE | Feature.DELAY)
)

_EULER = Euler(aliasing=25.0, finer=2, averaged=12)
_TERMS = (36, 64, 160)
_TOLERANCE = 1e-11  # asked of each value of the transform


def inverted(model: Model, question: Question) -> Outcome:
    """The drift may ruin at one time, with positive probability.

    If nothing ruins sooner, that time is shifted to 0. Otherwise no sum resolves a horizon near it.
    """
    process, horizon = process_of(model), question.horizon
    falling = _falling_times(process, question.u)
    delay = min(falling) if falls_by_drift_alone(process) else 0.0
    if horizon < delay * (1 - 1e-12):
        return answered(question, 0.0, 0.0, "the drift alone, exactly")
    if _EULER.aliasing / (2 * _EULER.finer) * horizon > 16 * (horizon - delay):
        raise Unsupported(
            f"horizon: ruin cannot come before {delay:.6g}, and so soon after that the transform "
            "of the ruin time cannot be inverted. Lengthen the horizon, or simulate."
        )
    starts = question.beside if question.u in question.beside and not delay else (question.u,)
    values, errors = _summed(model, starts, horizon, delay, question.cause, question.tolerance)
    place, atom = starts.index(question.u), 0.0
    if any(time > delay and abs(time - horizon) < horizon / 20 for time in falling):
        rates = [
            e.rate for e in process.events if e.rate and len(e.regimes) == len(process.regimes)
        ]
        atom = math.exp(-0.9 * horizon * sum(float(rate) for rate in rates if rate.is_number))
    return answered(question, values[place], errors[place] + atom, METHOD)


@lru_cache(maxsize=8)
def _summed(
    model: Model,
    starts: tuple[float, ...],
    horizon: float,
    delay: float,
    cause: str,
    tolerance: float,
) -> tuple[Array, Array]:
    from symrisk.numeric.horizon.transform import ruin_transforms  # slow to import

    time, errors, seconds = horizon - delay, [0.0], list[float]()
    growth = math.exp(_EULER.aliasing / (2 * _EULER.finer) * horizon / time)
    known: dict[complex, Numbers] = {}

    def transform(forces: Numbers) -> Numbers:
        if new := [force for force in forces if force not in known]:
            rows, achieved, taken = ruin_transforms(
                model, np.array(new), np.array(starts), cause=cause, tolerance=_TOLERANCE
            )
            known.update(zip(new, rows, strict=True))
            errors.append(achieved)
            seconds.append(taken)
        return np.array([known[force] * np.exp(force * delay) / force for force in forces])

    for terms in _TERMS:
        seconds.clear()
        try:
            transforms = transform(_EULER.nodes(time, terms))
            ripples = missed(process_of(model), starts[0], time, _EULER, terms, transform)
        except (LimitExceeded, NotConverged):
            if terms == _TERMS[0]:
                raise
            break  # the shorter sum stands, with its error
        sums = (_EULER.weights(time, terms) @ transforms).real
        left, noise = unsettled(sums) + ripples, max(errors) * growth + math.exp(-_EULER.aliasing)
        if (left <= np.maximum(noise, tolerance * sums[0])).all():
            break
        rough = terms == _TERMS[0] and left.max() > 1e-5
        if sum(seconds) > limits.HORIZON_SECONDS / (15 if rough else 30):
            break  # the next is dearer
    return sums[0], (left + noise) * transforms.any(axis=0)  # 0 where ruin cannot be


def _falling_times(process: Process, start: float) -> list[float]:
    """For each regime, the time that its drift takes to bring the surplus down to ruin."""
    from scipy.integrate import quad

    level, times = float(process.ruin.level), []
    for regime in process.regimes:
        speed, top = regime.payout - regime.drift, min(start, float(regime.top))
        function = array_function(speed, u)
        reached = regime.variance == 0 and -math.inf < level == float(process.bottom)
        if top <= level:
            times.append(0.0)
        elif not reached or function(level + (top - level) * np.linspace(1e-9, 1, 1001)).min() <= 0:
            times.append(math.inf)
        else:
            breaks = [float(point) for point in break_points(speed, u) if level < point < top]
            time, error, *_ = quad(
                lambda x, f=function: 1 / f(x),
                level,
                top,
                points=breaks,
                epsabs=0,
                epsrel=1e-13,
                full_output=1,
            )
            times.append(float(time) if error < 1e-9 * time else 0.0)
    return times
