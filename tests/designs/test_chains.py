"""Chains of blocks."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import medformula as mf

THREE = "u ~ a + x; v ~ a + u + x; w ~ a + u + v + x; {} ~ a + u + v + w + x"
WIDE = "U = starts_with('u'); V = starts_with('v'); U ~ a; V ~ a + U; y ~ a + U + V"


@pytest.fixture
def serial():
    rng, n = np.random.default_rng(0), 400
    a, x = rng.binomial(1, 0.5, n), rng.normal(size=n)
    u = a + x + rng.normal(size=n)
    v = 0.5 * a + 0.6 * u + x + rng.normal(size=n)
    w = 0.5 * a + 0.3 * u - 0.4 * v + rng.normal(size=n)
    risk = 0.2 * a + 0.4 * v + 0.5 * w
    columns = {"y": risk + rng.normal(size=n), "ill": 1 * (rng.logistic(size=n) < risk - 1)}
    return pd.DataFrame({"a": a, "x": x, "u": u, "v": v, "w": w, **columns})


def wide(n=200, p=250, seed=0):
    """All of the indirect effect, 0.8, passes through U and then through V."""
    rng = np.random.default_rng(seed)
    a, (u, v) = rng.binomial(1, 0.5, n), rng.normal(size=(2, n, p))
    u[:, 0] += a
    v[:, 0] += u[:, 0]
    data = pd.DataFrame({"a": a, "y": 0.8 * v[:, 0] + rng.normal(size=n)})
    return data.join(pd.DataFrame(u).add_prefix("u")).join(pd.DataFrame(v).add_prefix("v"))


@pytest.mark.parametrize("outcome", ["y", "ill"])
def test_effects_and_errors_are_those_of_the_paths(serial, outcome):
    last = (smf.ols if outcome == "y" else smf.logit)(f"{outcome} ~ a + u + v + w + x", serial)
    fits = [smf.ols(line, serial).fit() for line in THREE.split(";")[:3]]
    fits.append(last.fit() if outcome == "y" else last.fit(disp=0))

    def paths(u, v, w, y):
        through_v = y["v"] + w["v"] * y["w"]
        through_u = y["u"] + v["u"] * through_v + w["u"] * y["w"]
        return np.array([u["a"] * through_u, v["a"] * through_v, w["a"] * y["w"]])

    point, variance = [fit.params for fit in fits], 0
    for at, fit in enumerate(fits):  # each path is linear in one equation's coefficients
        moved = (
            [*point[:at], fit.params + step, *point[at + 1 :]] for step in np.eye(len(fit.params))
        )
        slopes = np.array([paths(*each) - paths(*point) for each in moved])
        variance += np.diag(slopes.T @ fit.cov_params().to_numpy() @ slopes)
    family = None if outcome == "y" else "binomial"
    result = mf.Model(THREE.format(outcome), data=serial, family=family).fit()
    table = result.by_block()
    np.testing.assert_allclose(table["estimate"], paths(*point), rtol=1e-6)
    np.testing.assert_allclose(table["std_error"], np.sqrt(variance), rtol=0.005)
    assert table["estimate"].sum() == pytest.approx(result.params["indirect"].item())


def test_the_tal_or_reference(real):
    lines = "`import` ~ cond; pmi ~ cond + `import`; reaction ~ cond + `import` + pmi"
    table = mf.Model(lines, data=real("tal_or.csv")).fit().by_block()
    np.testing.assert_allclose(table["estimate"], [0.252095, 0.140204], atol=1e-6)
    assert table["std_error"][0] == pytest.approx(0.132744, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(200) // 2}])
def test_with_many_mediators_the_first_block_gets_what_passes_through_both(assert_same, options):
    chain = mf.Model(WIDE, data=wide())
    result, side_by_side = chain.fit(**options), chain.update("V ~ . - U").fit(**options)
    assert_same(result, side_by_side)
    first, second = result.by_block().itertuples()
    assert 0 < first.conf_low < 0.8 < first.conf_high
    assert second.conf_low < 0 < second.conf_high
    assert side_by_side.by_block()["conf_low"][1] > 0
    alone = mf.Model("U = starts_with('u'); U ~ a; y ~ a + U", data=wide()).fit(**options)
    assert (first.estimate, first.std_error) == pytest.approx(alone.tidy().iloc[0, 2:4].tolist())


def test_a_later_blocks_error_includes_its_own_noise():
    """The exposure leaves V alone, so its effect is all error: θ times that of its β."""
    tables = []
    for seed in range(25):
        data = wide(120, 70, seed)
        tables.append(mf.Model(WIDE, data=data.assign(y=data.y + 3 * data.v1)).fit().by_block())
    later = pd.concat(tables).query("block == 'V'")
    assert 0.6 < (later["estimate"] / later["std_error"]).std() < 1.35


def test_a_covariate_of_the_mediators_alone_still_adjusts_the_first_block(serial):
    lines = "u ~ a + x; v ~ a + u + x; y ~ a + u + v"
    data = serial.assign(y=serial.y - 0.5 * serial.w)
    expected = (
        smf.ols("u ~ a + x", data).fit().params["a"]
        * smf.ols("y ~ a + u + x", data).fit().params["u"]
    )
    assert mf.Model(lines, data=data).fit().by_block()["estimate"][0] == pytest.approx(expected)


def test_the_order_is_the_chains_and_not_the_texts(serial):
    expected = mf.Model(THREE.format("y"), data=serial).fit().by_block()
    model = mf.Model("w ~ v + a + x; y ~ a + w + v + u + x; v ~ a + u + x; u ~ a + x", data=serial)
    assert "w ~ a + u + v + x" in str(model)
    result = pickle.loads(pickle.dumps(model.update(". ~ . + 1").fit()))
    pd.testing.assert_frame_equal(result.by_block(), expected)
    assert "u → v → w. Each is taken to depend on all" in result.notes[0]
    assert "through no earlier block" in result.report(sensitivity=False)
    assert {"chain-1", "chain-2"} <= {each.get_gid() for each in result.plot_paths().get_children()}


def test_update_adds_a_block_to_the_chain():
    model = mf.Model("U = starts_with('u'); U ~ a; y ~ a + U", data=wide(p=3))
    longer = model.update("V = starts_with('v')", "V ~ a + U", "y ~ . + V")
    pd.testing.assert_frame_equal(
        longer.fit().by_block(), mf.Model(WIDE, data=wide(p=3)).fit().by_block()
    )


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("u ~ a + v; v ~ a + u; y ~ a + u + v", r"(?s)circle: . → . → .*u ~ a \+ v.*\n +\^"),
        ("u ~ a + w; v ~ a + u; w ~ a + v; y ~ a + u + v + w", r"(?s)circle.*\^"),
        ("u ~ a; v ~ a + u; w ~ a + u; y ~ a + u + v + w", "whether v or w comes first"),
        ("u + v ~ a; w ~ a + u; y ~ a + u + v + w", "This equation lacks the mediators v"),
        ("u ~ a; v ~ a + I(u**2); y ~ a + u + v", "function of the mediator 'u'"),
        ("u ~ a; v ~ a + scale(u); y ~ a + u + v", "different functions"),
        ("u ~ a; v ~ a * u; y ~ a + u + v", "belongs in the outcome equation"),
        ("u ~ a; v ~ a + u; y ~ a + v", "outcome equation lacks the mediators u"),
    ],
)
def test_what_is_no_chain(serial, lines, message):
    with pytest.raises(mf.FormulaError, match=message):
        mf.Model(lines, data=serial)


def test_what_cannot_be_split():
    data = wide(p=30)
    ratios = mf.Model(WIDE, data=data.assign(y=data.y > 0), family="binomial").fit()
    for result, message in (
        (ratios, "few enough"),
        (mf.Model(WIDE, data=data).fit(latent=1), "latent="),
    ):
        with pytest.raises(mf.MedformulaError, match=message):
            result.by_block()
    assert "through each block" not in ratios.report(sensitivity=False)
