"""The choices that a fit takes, checked once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from medformula.errors import MedformulaError

METHODS = ("auto", "debiased", "ols", "published", "sparse")
TESTS = ("bonferroni", "chi2")


@dataclass(frozen=True)
class Options:
    """How to fit. `Model.fit` describes each field."""

    method: str = "auto"
    test: str = "bonferroni"
    tau: float = 1.0
    solver: str = "auto"
    mu: float | None = None
    pilot: Any = None
    balance: bool = True
    robust: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("test", self.test, TESTS)
        check_choice("solver", self.solver, ("auto", "homotopy", "cvxpy"))
        check_choice("balance", self.balance, (True, False))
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
        if self.method == "ols" and self.debiasing_choices:
            raise MedformulaError(
                f"method='ols' has no lasso, direction or ridge, so it cannot use "
                f"{' or '.join(self.debiasing_choices)}. Leave that out, or use method='debiased'."
            )
        if not self.balance and self.method not in ("auto", "debiased"):
            raise MedformulaError(f"balance= belongs to method='debiased', not {self.method!r}.")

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


def is_number(value: object) -> bool:
    """Whether a value is a finite number, and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse an argument that is none of its choices."""
    if not (isinstance(value, str | bool | None) and value in choices):
        listed = ", ".join(map(repr, choices[:-1]))
        raise MedformulaError(f"{name} must be {listed} or {choices[-1]!r}, not {value!r}.")


def check_alpha(alpha: float) -> None:
    """Refuse a significance level that is not strictly between 0 and 1."""
    if not is_number(alpha) or not 0 < alpha < 1:
        raise MedformulaError(
            f"alpha must lie between 0 and 1 (0.05 gives 95% intervals), not {alpha!r}."
        )


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number from `least` up."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise MedformulaError(f"{name} must be a whole number, {least} or more, not {value!r}.")
