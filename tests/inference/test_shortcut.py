import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.inference import shortcut
from tests import plain


@pytest.mark.parametrize("p", [1, 4, 20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shift", [0, 3000])
def test_it_gives_all_that_the_general_route_does(p, dtype, shift):
    A, C, M, Y = plain.draw(p)
    model = mf.Model.from_arrays(A, (M[:, :p] + shift).astype(dtype), Y + shift, C)
    quick, general = model.fit(), model.fit("ols")
    design, options = quick._analysis.design, quick._analysis.options
    assert shortcut.applies(p, design.equations, options)
    assert shortcut.plain_estimates(
        design.mediators.T[None].astype(float), design.equations, options
    )[0]
    for name in ("tidy", "cov_params", "mediators", "influence"):
        ours, theirs = getattr(quick, name)(), getattr(general, name)()
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7, atol=1e-10)
    assert str(quick) == str(general)
