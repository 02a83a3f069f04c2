"""Every tuned constant of the estimators, with its reason. None has a proof.

`benchmarks/calibration` measures them together, and `tests/inference/test_tuning.py` shows what
goes wrong without each. The thresholds of warnings change no number, and stand in `checks/`.
"""

# Which method fits

ROWS_FOR_LEAST_SQUARES = 2
"""Degrees of freedom for each mediator. With fewer, least squares has the wider intervals."""
EVENTS_FOR_LIKELIHOOD = 10
"""Events for each column. With fewer, maximum likelihood overstates ratios."""
ALWAYS_FEW = 3
"""So many mediators get no penalty, however few the events."""

# The direction and the pilot

RIDGE_PENALTY = 1 / 3
"""Times p. Less corrects more of the bias, and costs more variance."""
LEAST_FACTOR = 0.1
"""Of a mediator's penalty. Some must stay, or a likelihood could run off to infinity."""
SECOND_LOOK = 0.9
"""The share of chance's largest remainder from which one counts, beside the least penalised."""
MOST_MOVED = 1.15
"""With a likelihood, weights or latent factors, a loading times this counts as a remainder.
The effects of the mediators that are moved most would otherwise be understated."""
MOST_BY_CHANCE = 0.25
"""The share of the rows, or events, that lower penalties may spend on selections by chance."""
SELECTED_LEVERAGE = 2.0
"""With weights, a linear model counts a row's leverage on the selected mediators this many times.
Penalty factors favour the mediators in whose remainder the rows' own parts are large."""
FULL_ROWS = 0.9
"""With a smaller share of the rows free, the penalty rises, or the lasso would fit noise."""
CHANCE_RIDGE = 0.1
"""In the regression that gives the chances of an event. It keeps them off 0 and 1."""
LATER_PERIODS = 1e-6
"""Their weight in a direction, over the first period's. Any small number but 0 gives the same."""
HARMLESS_DESIGN_EFFECT = 2.0
"""Up to here, clustered errors keep the level with no change to the penalty."""

# Allowances in the variance

LEAST_BIAS = 0.5
"""The floor of κ, over σ_Z². A lasso that selects nothing may still have missed something."""
SHIFT_BY_CHANCE = 3.0
"""In standard errors. A refit on the support that would shift an estimate further shows a bias."""
RIDGE_SHARE = 0.25
"""Of σ_Z² hh'. For a balanced binary exposure and unit noise, it makes the paper's τ/n."""
UNEXPLAINED = 0.5
"""The share of κ that joins the fixed noise of counts, which cannot take up what the lasso left."""
MOST_MISSCALED = 0.25
"""Odds and hazard ratios are off in scale by the mediators used for each event, up to this."""

# Robust errors

ROWS_FOR_SANDWICH = 25
"""With fewer for each mediator, the plain sandwich is too small, and leverage is allowed for."""
MOST_LEVERAGE = 0.9
"""A cap on approximate leverages, so that no one row's residual is blown up."""

# Single mediators

SCREEN = 0.05
"""The false discovery rate at which β is screened."""
SINGLE_DESIGN_EFFECT = 1.2
"""As `HARMLESS_DESIGN_EFFECT`. Tests in the far tail suffer sooner."""
LEAST_NOISE = 0.85
"""Of the pilot's variance. A refit takes up the noise that the lasso selected for."""
SANDWICH_DOF = 1 / 3
"""For a normal regressor, a sandwich has this share of the clusters' degrees of freedom."""
