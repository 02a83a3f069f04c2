"""A simulated cohort to try the library on."""

import numpy as np
import pandas as pd

from medformula.common.arguments import check_count

_SITES = 1000
_REGION = 20  # neighbouring CpGs that vary together
_SPREAD = 0.03  # of a methylation share
# CpG number: (the effect of smoking in standard deviations, litres of FEV1 for one of them).
_PATHWAY = {57: (-1.6, 0.09), 212: (-1.2, 0.08), 430: (1.0, -0.08), 871: (-0.9, 0.07)}
_BYSTANDERS = {333: 0.08, 644: -0.07}  # these affect the lungs, but smoking leaves them alone
_DIRECT = -0.15


def example_data(seed: int = 0) -> pd.DataFrame:
    """A simulated cohort in which smoking lowers lung function, partly through methylation.

    No real person is in it. Smoking moves 104 of 1,000 CpGs, of which four affect the outcome.

    Parameters
    ----------
    seed : int, default 0
        The same seed gives the same cohort.

    Returns
    -------
    DataFrame
        480 rows: `id`, `smoking` (never, smoker), `age`, `sex`, `bmi`, `site`, `family`, `fev1`
        (litres), and the methylation shares `cg00001` to `cg01000`. Age and sex are confounders.
        ``frame.attrs["true_effects"]`` holds the indirect, direct and total effects, and
        ``frame.attrs["true_mediators"]`` the four names.
    """
    check_count("seed", seed, least=0)
    rng, n = np.random.default_rng(seed), 480
    age, male = rng.integers(40, 76, n), rng.random(n) < 0.5
    bmi, decades = np.round(rng.normal(27, 4, n), 1), (age - 58) / 10
    smokes = rng.random(n) < 0.35 + 0.1 * male + 0.05 * decades

    beta, theta = np.zeros(_SITES), np.zeros(_SITES)
    free = np.setdiff1d(np.arange(_SITES), np.array([*_PATHWAY, *_BYSTANDERS]) - 1)
    beta[rng.choice(free, 100, replace=False)] = rng.normal(0, 0.4, 100)
    for number, effects in _PATHWAY.items():
        beta[number - 1], theta[number - 1] = effects
    theta[np.array(list(_BYSTANDERS)) - 1] = list(_BYSTANDERS.values())

    regions = np.repeat(rng.normal(size=(n, _SITES // _REGION)), _REGION, axis=1)
    scores = 0.5 * regions + np.sqrt(0.75) * rng.normal(size=(n, _SITES))
    scores += np.outer(smokes, beta) + np.outer(decades, rng.normal(0, 0.15, _SITES))
    fev1 = 2.9 + 0.7 * male - 0.28 * decades - 0.01 * (bmi - 27) + _DIRECT * smokes
    fev1 += scores @ theta + rng.normal(0, 0.22, n)

    subjects = pd.DataFrame(
        {
            "id": [f"S{number:03}" for number in range(1, n + 1)],
            "smoking": pd.Categorical.from_codes(smokes.astype(int), ["never", "smoker"]),
            "age": age,
            "sex": np.where(male, "M", "F"),
            "bmi": bmi,
            "site": rng.choice(["north", "south", "west"], n),
            "family": np.arange(n) // 3 + 1,
            "fev1": np.round(fev1, 3),
        }
    )
    names = [f"cg{number:05}" for number in range(1, _SITES + 1)]
    shares = np.round(rng.uniform(0.25, 0.75, _SITES) + _SPREAD * scores, 4)
    frame = pd.concat([subjects, pd.DataFrame(shares, columns=names)], axis=1)
    indirect = round(float(beta @ theta), 10)
    frame.attrs = {
        "true_effects": {
            "indirect": indirect,
            "direct": _DIRECT,
            "total": round(indirect + _DIRECT, 10),
        },
        "true_mediators": [names[number - 1] for number in _PATHWAY],
    }
    return frame
