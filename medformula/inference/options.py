"""The choices that a fit takes, and which of them suit which model."""

from dataclasses import dataclass
from typing import Any

from medformula.common.arguments import check_choice, check_count, is_number
from medformula.equations import Equations
from medformula.errors import MedformulaError
from medformula.inference import tuning
from medformula.inference.methods import METHODS, PUBLISHED, SPARSE, Method

METHOD_CHOICES = ("auto", *METHODS)
TESTS = ("auto", "bonferroni", "chi2")


@dataclass(frozen=True)
class Options:
    """How to fit. `Model.fit` describes each field."""

    method: str = "auto"
    test: str = "auto"
    tau: float = 1.0
    solver: str = "auto"
    mu: float | None = None
    pilot: Any = None
    balance: bool = True
    robust: bool = False
    latent: int = 0

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHOD_CHOICES)
        check_choice("test", self.test, TESTS)
        check_choice("solver", self.solver, ("auto", "homotopy", "cvxpy"))
        check_choice("balance", self.balance, (True, False))
        check_count("latent", self.latent, least=0)
        if not is_number(self.tau) or self.tau < 0:
            raise MedformulaError(f"tau must be a number, 0 or more, not {self.tau!r}.")
        if self.mu is not None and (not is_number(self.mu) or self.mu <= 0):
            raise MedformulaError(f"mu must be a positive number, not {self.mu!r}.")
        if self.mu is not None and self.solver == "homotopy":
            raise MedformulaError("Only cvxpy can enforce mu=. Leave out solver='homotopy'.")
        if self.pilot is not None and (
            isinstance(self.pilot, type) or not hasattr(self.pilot, "get_params")
        ):
            raise MedformulaError(
                f"pilot must be a scikit-learn linear regressor, such as LassoCV(), "
                f"not {self.pilot!r}."
            )
        asked = self.asked
        if asked and not asked.penalised and self.debiasing_choices:
            raise MedformulaError(
                f"method={asked.name!r} has no lasso, direction or ridge, so it cannot use "
                f"{' or '.join(self.debiasing_choices)}. Leave that out, or use method='debiased'."
            )
        if asked and not asked.guards_bias and not self.balance:
            raise MedformulaError(f"balance= belongs to method='debiased', not {self.method!r}.")

    @property
    def asked(self) -> Method | None:
        """The method that was named; None if the choice is left to the data."""
        return METHODS.get(self.method)

    @property
    def debiasing_choices(self) -> list[str]:
        """The choices made that least squares cannot honour. It has no ridge, so τ = 0 is none."""
        made = {
            "tau=": self.tau not in (0, 1),
            "solver=": self.solver != "auto",
            "mu=": self.mu is not None,
            "pilot=": self.pilot is not None,
        }
        return [name for name, chosen in made.items() if chosen]

    @property
    def uses_cvxpy(self) -> bool:
        return self.solver == "cvxpy" or self.mu is not None


def are_few(p: int, equations: Equations) -> bool:
    """Whether p mediators are few enough to need no penalty."""
    if equations.is_linear:
        return tuning.ROWS_FOR_LEAST_SQUARES * p <= equations.for_outcome.dof
    columns = p + equations.for_outcome.basis.shape[1] - 1
    events = equations.informative_events
    return p <= tuning.ALWAYS_FEW or tuning.EVENTS_FOR_LIKELIHOOD * columns <= events


def check_family(options: Options, equations: Equations) -> None:
    """Refuse the choices that only a linear model can honour."""
    family = equations.outcome.family
    is_linear_only = options.asked in (PUBLISHED, SPARSE)
    if not family.is_linear and (is_linear_only or options.pilot is not None):
        choice = f"method={options.method!r}" if is_linear_only else "pilot="
        raise MedformulaError(
            f"{choice} is for linear models, not {family.model} ones. Leave it out."
        )


def check_interaction(options: Options, equations: Equations, is_confined: bool) -> None:
    asked = options.asked
    refused = {
        "weights=": equations.sampling.weights is not None,
        "latent=": options.latent > 0,
        f"method={options.method!r}": asked and asked.penalised and not asked.guards_bias,
        "One block's effect given the others": is_confined,
    }
    for what, is_given in refused.items():
        if is_given and equations.interacts:
            raise MedformulaError(
                f"{what} is not covered together with an interaction with the mediators. Leave it "
                "out, or join the exposure and the mediators with +."
            )
