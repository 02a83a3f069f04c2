from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.analysis.fitted import Analysis
from medformula.equations import Sampling
from medformula.inference import Options, batched
from tests import plain


@pytest.mark.parametrize("p", [1, 4, 20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shift", [0, 3000])
def test_it_gives_all_that_the_general_route_does(monkeypatch, p, dtype, shift):
    A, C, M, Y = plain.draw(p)
    with monkeypatch.context() as patch:
        patch.setattr(batched, "applies", lambda *given: False)
        general = mf.Model.from_arrays(A, (M[:, :p] + shift).astype(dtype), Y + shift, C).fit()
    design, options = general._analysis.design, general._analysis.options
    assert batched.applies(p, design.equations, options)
    quick = mf.Result(Analysis.together([design], options)[0])
    for name in ("tidy", "cov_params", "mediators", "influence"):
        ours, theirs = getattr(quick, name)(), getattr(general, name)()
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7, atol=1e-10)
    assert str(quick) == str(general)


def test_it_leaves_alone_an_option_that_it_does_not_know(monkeypatch):
    @dataclass(frozen=True, eq=False)
    class Survey(Sampling):
        survey_strata: np.ndarray | None = None

    monkeypatch.setitem(batched._HANDLED, Survey, batched._HANDLED[Sampling])
    A, C, M, Y = plain.draw(0, p=3)
    equations = mf.Model.from_arrays(A, M, Y, C)._compiled.design().equations
    assert batched.applies(3, replace(equations, sampling=Survey()), Options())
    assert not batched.applies(3, replace(equations, sampling=Survey(survey_strata=A)), Options())
    assert not batched.applies(3, equations, Options(robust=True))
