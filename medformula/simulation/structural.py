"""The structural model of the paper's simulations."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from medformula.common.arguments import check_choice, check_count, is_number
from medformula.common.arrays import Floats
from medformula.equations import CaseControl, Equations, Outcome, Sampling
from medformula.equations.families import BINOMIAL, FAMILIES, OFFERED
from medformula.errors import MedformulaError
from medformula.inference import EFFECTS
from medformula.simulation.outcomes import sampled
from medformula.simulation.plasmode import Plasmode

_FIRST_FIVE = np.arange(1.0, 6.0)


class Simulation(NamedTuple):
    """Simulated data, and the true effects, indexed like `Result.params`."""

    data: pd.DataFrame
    effects: pd.Series


class Draw(NamedTuple):
    """One data set as arrays, with its true effects."""

    exposure: Floats
    mediators: Floats
    outcome: Floats
    indirect: Floats
    direct: Floats
    theta: Floats
    beta: Floats
    """q × p."""


def simulate(
    n: int = 300,
    p: int | None = None,
    q: int = 1,
    *,
    exposure: str = "bernoulli",
    covariance: str = "ar",
    beta: Any = "sparse",
    theta: Any = "hard",
    c1: float | None = None,
    c2: float | None = None,
    direct: float | None = None,
    seed: int | None = 0,
    family: str = "gaussian",
    events: float | None = None,
    case_control: bool = False,
) -> Simulation:
    """Draw from M = Aβ' + E and Y = Aθ_A + Mθ + Z, with Z standard normal.

    Without `c1` and `c2` the named coefficients are those of the paper's null settings. With
    either, they are those of its power settings.

    Parameters
    ----------
    n, p, q : int
        The numbers of rows, mediators (by default n) and exposures.
    exposure : {"bernoulli", "gaussian"}
        Bernoulli(0.5), or N(0, 0.5²).
    covariance : {"ar", "cs", "independent"}
        Of E: 0.5^|i−j|; 8 on the diagonal and 6.4 off it; or the identity.
    beta : {"zero", "sparse", "dense"} or array, p or p × q
    theta : {"zero", "hard", "capped", "decaying"} or array, p
    c1, c2 : float, optional
        The strength of β and of θ. The one that is left out is 1.
    direct : float, optional
        Each exposure's direct effect: by default 0.5 for one exposure, and 0.3 for several.
    seed : int or None, default 0
        None gives new data each time.
    family : {"gaussian", "binomial", "poisson", "cox"}
        Otherwise than for "gaussian", Aθ_A + Mθ is the linear predictor, and effects are log
        ratios.
    events : float, optional
        The share of rows with an event (by default 0.5), or for "poisson" the mean count (2).
    case_control : bool, default False
        Draw that share of cases, and the rest controls, of a rare two-valued outcome.

    Returns
    -------
    data : DataFrame
        With the columns A (or A1 … Aq), Y, and M1 … Mp. For "cox", `time` and `event` take the
        place of Y.
    effects : Series
        The true indirect, direct and total effects, indexed by (effect, term).

    Examples
    --------
    >>> data, effects = simulate(100, 500, c1=1, c2=0.5, seed=1)
    """
    p = n if p is None else p
    for name, size in (("n", n), ("p", p), ("q", q)):
        check_count(name, size, most=10**9)
    check_count("seed", 0 if seed is None else seed, least=0)
    for name, value in (("c1", c1), ("c2", c2), ("direct", direct)):
        if value is not None and not is_number(value):
            raise MedformulaError(f"{name} must be a number, not {value!r}.")
    rng = np.random.default_rng(seed)
    drawn = draw(rng, n, p, q, exposure, covariance, beta, theta, c1, c2, direct)
    terms = ["A"] if q == 1 else [f"A{j}" for j in range(1, q + 1)]
    drawn, outcome = _with_outcome(drawn, family, events, case_control, rng)
    data = pd.DataFrame(
        np.column_stack((drawn.exposure, *outcome.values(), drawn.mediators)),
        columns=[*terms, *outcome, *(f"M{k}" for k in range(1, p + 1))],
        copy=False,
    )
    effects = pd.Series(
        np.concatenate((drawn.indirect, drawn.direct, drawn.indirect + drawn.direct)),
        index=pd.MultiIndex.from_product((EFFECTS, terms), names=("effect", "term")),
        name="truth",
    )
    return Simulation(data, effects)


def _with_outcome(
    drawn: Draw, name: str, events: float | None, case_control: bool, rng: np.random.Generator
) -> tuple[Draw, dict[str, Floats]]:
    check_choice("family", name, OFFERED)
    check_choice("case_control", case_control, (True, False))
    family, n = FAMILIES[name], len(drawn.outcome)
    if case_control and not (family.is_linear or family.needs_two_values):
        raise MedformulaError(f"case_control=True gives a two-valued outcome, not a {name} one.")
    family = BINOMIAL if case_control else family
    if family.is_linear and events is None:
        return drawn, {"Y": drawn.outcome}
    share = (2.0 if family.needs_counts else 0.5) if events is None else events
    if (
        family.is_linear
        or not is_number(share)
        or not 0 < share <= (np.inf if family.needs_counts else 1)
    ):
        raise MedformulaError(
            "events must be a share of the rows or a mean count, in a family that has events, "
            f"not {events!r}."
        )
    values = np.full(n, share) if family.needs_counts else 1.0 * (rng.permutation(n) < share * n)
    like = Outcome(values, time=rng.exponential(5.0, n), family=family)
    if case_control:
        return _case_control(drawn, like, rng)
    predictor = drawn.exposure @ drawn.direct + drawn.mediators @ drawn.theta
    new = family.draw(like, Sampling(), predictor, rng)
    return drawn, {"time": new["time"], "event": new["values"]} if "time" in new else {
        "Y": new["values"]
    }


def _case_control(
    drawn: Draw, like: Outcome, rng: np.random.Generator
) -> tuple[Draw, dict[str, Floats]]:
    none = drawn.exposure[:, :0]
    equations = Equations(like, drawn.exposure, none, none, CaseControl())
    plasmode = Plasmode((drawn.mediators - drawn.exposure @ drawn.beta).T, drawn.beta)
    shuffle, cases = sampled(equations, plasmode, drawn.beta, drawn.theta, drawn.direct, rng)
    mediators = plasmode.shuffled(drawn.exposure, drawn.beta, shuffle)
    return drawn._replace(mediators=mediators), {"Y": cases}


def draw(
    rng: np.random.Generator,
    n: int,
    p: int,
    q: int = 1,
    exposure: str = "bernoulli",
    covariance: str = "ar",
    beta: Any = "sparse",
    theta: Any = "hard",
    c1: float | None = None,
    c2: float | None = None,
    direct: float | None = None,
) -> Draw:
    """`simulate`, without the frame."""
    check_choice("exposure", exposure, ("bernoulli", "gaussian"))
    check_choice("covariance", covariance, ("ar", "cs", "independent"))
    if c1 is not None or c2 is not None:
        c1, c2 = (1.0 if each is None else each for each in (c1, c2))
    slopes, weights = _beta(rng, beta, p, q, c1), _theta(theta, n, p, c2)
    binary = exposure == "bernoulli"
    exposures = (rng.random((n, q)) < 0.5) * 1.0 if binary else rng.normal(0, 0.5, (n, q))
    noise = rng.standard_normal((p, n))
    if covariance == "ar":
        noise[1:] *= np.sqrt(0.75)
        for k in range(1, p):
            noise[k] += 0.5 * noise[k - 1]
    elif covariance == "cs":
        noise = np.sqrt(1.6) * noise + np.sqrt(6.4) * rng.standard_normal(n)
    noise += slopes @ exposures.T
    directs = np.full(q, (0.5 if q == 1 else 0.3) if direct is None else direct)
    outcome = exposures @ directs + weights @ noise + rng.standard_normal(n)
    return Draw(exposures, noise.T, outcome, weights @ slopes, directs, weights, slopes.T)


def _beta(rng: np.random.Generator, beta: Any, p: int, q: int, c1: float | None) -> Floats:
    if not isinstance(beta, str):
        return _given("beta", beta, (p, q)) * (1.0 if c1 is None else c1)
    check_choice("beta", beta, ("zero", "sparse", "dense"))
    slopes = np.zeros((max(p, 10), q))
    if beta == "dense":
        slopes[5 : p // 2] = 0.2 * (1.0 if c1 is None else c1)
    elif beta == "sparse" and c1 is None:
        slopes[5:10] = 0.2 * np.column_stack([rng.permutation(_FIRST_FIVE) for _ in range(q)])
    elif beta == "sparse" and c1 is not None:
        slopes[:5], slopes[5:] = 0.3 * _FIRST_FIVE[:, None], rng.normal(0, 0.1, slopes[5:].shape)
        slopes *= c1
    return slopes[:p]


def _theta(theta: Any, n: int, p: int, c2: float | None) -> Floats:
    if not isinstance(theta, str):
        return _given("theta", theta, (p, 1))[:, 0] * (1.0 if c2 is None else c2)
    check_choice("theta", theta, ("zero", "hard", "capped", "decaying"))
    # The null settings skip mediators 6 to 10, which are where their sparse β lies.
    gap, step, strength = (5, 0.2, 1.0) if c2 is None else (0, 0.3, c2)
    k = np.arange(1.0, p + 1)
    weights, tail = np.where(k <= 5, step * k, 0.0), k > 5 + gap
    if theta == "capped":
        weights[tail & (k <= p / 5 + gap)] = 0.1 * np.sqrt(2 * np.log(p) / n)
    elif theta == "decaying":
        weights[tail] = (k[tail] - gap) ** -1.5
    return weights * strength * (theta != "zero")


def _given(name: str, values: Any, shape: tuple[int, int]) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape not in (shape, shape[:1]) or not np.isfinite(array).all():
        raise MedformulaError(
            f"{name} must be a name, or {shape[0]:,} finite numbers, one for each mediator"
            + (f" (or {shape[0]:,} × {shape[1]})." if shape[1] > 1 else ".")
        )
    return np.broadcast_to(array.reshape(shape[0], -1), shape)
