"""What sets each method apart. Other code asks for a trait, never for a name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    name: str
    """As users write it, and as it is stored."""
    title: str
    penalised: bool = True
    """Whether θ̂ is shrunk, and so needs a direction and a ridge."""
    standardised: bool = True
    """Whether the exposure and covariates are projected out, and the mediators scaled."""
    trusts_support: bool = False
    """Whether it takes the selected mediators for the true ones."""

    @property
    def guards_bias(self) -> bool:
        """Whether its lasso has penalty factors, and its variance allows for the bias left."""
        return self.penalised and self.standardised and not self.trusts_support

    @property
    def leverage_power(self) -> float:
        """Shrinkage leaves some signal in a lasso's residuals, so they need less inflating."""
        return 0.5 if self.penalised else 1.0


DEBIASED = Method("debiased", "debiased lasso")
LEAST_SQUARES = Method("ols", "least squares (product of coefficients)", penalised=False)
PUBLISHED = Method("published", "debiased lasso, as published", standardised=False)
SPARSE = Method("sparse", "debiased lasso on the selected mediators", trusts_support=True)
MAXIMUM_LIKELIHOOD = Method("mle", "maximum likelihood", penalised=False)
METHODS = {
    method.name: method
    for method in (DEBIASED, LEAST_SQUARES, MAXIMUM_LIKELIHOOD, PUBLISHED, SPARSE)
}
