import numpy as np
import pandas as pd
import pytest

from medformula.compiler import Source, compile_model


@pytest.fixture
def frame():
    rng, n = np.random.default_rng(0), 60
    columns = {
        "a": rng.normal(size=n),
        "diet": rng.choice(["chow", "hf", "veg"], n),
        "age": rng.uniform(20, 70, n),
        "bmi": rng.normal(25, 3, n),
        "sex": rng.choice(["F", "M"], n),
        "litter": rng.integers(1, 4, n),
        "y": rng.normal(size=n),
        "y2": rng.normal(size=n),
    }
    names = ["cg1", "cg2", "cg3_chrX", "cg4", "p1", "p2"]
    return pd.DataFrame(columns | {name: rng.uniform(0.05, 0.95, n) for name in names})


@pytest.fixture
def build(frame):
    """Compiles lines against `frame`, or another `data`."""

    def compile_lines(*lines, data=frame, **options):
        return compile_model(Source(lines, data, **options))

    return compile_lines


@pytest.fixture
def simple(build):
    """Compiles a model with the same right side in both equations."""

    def compile_right(right="a + age", block="starts_with('cg')", outcome="y", **options):
        lines = [f"M ~ {right}", f"{outcome} ~ {right} + M"]
        return build(*lines, *([f"M = {block}"] if block else []), **options)

    return compile_right


@pytest.fixture
def assert_same():
    def compare(one, other):
        assert list(one.mediator_names) == list(other.mediator_names)
        np.testing.assert_allclose(
            one.mediators.whole(), other.mediators.whole(), rtol=1e-12, atol=1e-14
        )
        assert one.equations.terms == other.equations.terms
        np.testing.assert_allclose(
            one.equations.outcome.values, other.equations.outcome.values, rtol=1e-12, atol=1e-14
        )
        for name in ("exposure", "mediator_covariates", "outcome_covariates"):
            mine, theirs = getattr(one.equations, name), getattr(other.equations, name)
            np.testing.assert_allclose(mine, theirs, rtol=1e-12, atol=1e-14)

    return compare
