"""What a sensitivity analysis says."""

import pickle

import numpy as np
import pandas as pd

import medformula as mf


def sentence(found):
    return found.summary().as_text(9999).partition("For your paper")[2]


def test_each_correlation_stands_beside_its_own_e_value(paper):
    found = paper().fit().sensitivity()
    (first, second), text = found.e_values.iloc[0], sentence(found)
    assert f"correlation of ρ = {found.rho_zero.item():.2f} (E-value {first:.2f})" in text
    assert f"ρ = {found.rho_interval.item():.2f} would be enough (E-value {second:.2f})" in text
    assert "significant" not in text


def test_a_null_effect_is_not_explained_away(paper):
    found = paper("y", terms="dose + age").fit().sensitivity()
    assert found.rho_interval.item() == 0
    assert "includes 0 even with no unmeasured confounding" in sentence(found)
    assert "To move" not in sentence(found)


def test_every_latent_fit_is_quoted():
    lines = "M = starts_with('cg'); M ~ smoking; fev1 ~ smoking + M"
    model = mf.Model(lines, data=mf.example_data().iloc[:150, :108])
    quoted = sentence(model.fit().sensitivity()).partition("latent factors the estimate was")[2]
    numbers = [word.strip(",").replace("−", "-") for word in quoted.split()[:6] if word != "and"]
    expected = [model.fit(latent=k).params.iloc[0] for k in (0, 1, 2, 5, 10)]
    np.testing.assert_allclose(np.array(numbers, float), expected, atol=1e-3)


def test_a_refits_warnings_stand_beside_its_row(paper, trial):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(32, 80))).add_prefix("mm")
    model = paper("y", data=trial[:32].join(noise))
    found = pickle.loads(pickle.dumps(model.fit().sensitivity()))
    (warning,) = (note for note in model.fit(latent=5).notes if note.startswith("Only"))
    assert warning not in found.notes
    rows = found.tidy().query("analysis == 'latent'").set_index("value")["warnings"]
    assert warning in rows[5]
    assert not rows[0]
    table = next(part for part in found.summary()._document.parts if "latent" in part.title)
    marks = {row[0]: row[-1] for row in table.rows}
    assert any(f"({letter}) {warning}" in table.footnote for letter in marks["5"].split(", "))
    assert not marks["0"]
