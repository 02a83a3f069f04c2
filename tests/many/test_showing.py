"""What a paper prints of each() and of a grid."""

import html
import pickle
from itertools import combinations

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import medformula as mf
from tests.many.conftest import cohort, model_of

COX = "Surv(time, event) ~ a + M + c"
ODD = "=$x$ <b>&"


@pytest.fixture(autouse=True)
def no_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    return model_of(cohort(p=40, gaps=0.001), COX, labels={"m0": ODD})


@pytest.fixture(scope="module")
def each(model):
    return model.each(n_jobs=1)


@pytest.fixture(scope="module")
def grid(model):
    return model.grid(outcomes={ODD: "Surv(time, event)", "Late": "Surv(coarse, event)"}, by="sex")


def words(thing):
    return " ".join(str(thing).split())


def test_the_summary_says_what_the_effects_are_not(each):
    text = words(each)
    assert "2 mediators with q below 0.05 (AdaFilter, over all 40 tests)" in text
    assert "these effects do not add up" in text
    assert "only correlates with a true one is found too" in text
    assert "The joint fit, fit(), answers both" in text


@pytest.mark.parametrize("scale", ["log", "excess", "difference"])
def test_the_proportion_is_always_labelled(each, scale):
    share = each.tidy(proportion=scale).iloc[0]
    assert share["proportion_scale"] == scale
    for shown in (each.summary(proportion=scale), each.table(proportion=scale)):
        assert f"{share['proportion']:.0%}" in words(shown)
        assert f"on the {scale} scale" in words(shown)


def test_ratios(each):
    logs, ratios = each.tidy(), each.tidy(exponentiate=True)
    changed = ["estimate", "conf_low", "conf_high", "direct", "total"]
    pd.testing.assert_frame_equal(ratios, logs.assign(**np.exp(logs[changed])))
    with pytest.raises(mf.MedformulaError, match="no ratios"):
        model_of(cohort()).each().tidy(exponentiate=True)
    with pytest.raises(mf.MedformulaError, match="excess scale is for ratios"):
        model_of(cohort()).each().table(proportion="excess")


def test_the_supplements_workbook(grid, tmp_path):
    each = grid.each(n_jobs=1)
    pickle.loads(pickle.dumps(each.table())).save(tmp_path / "s1.xlsx")
    sheets = pd.read_excel(tmp_path / "s1.xlsx", None, engine="openpyxl")
    numbers = each.tidy().select_dtypes("float")
    np.testing.assert_allclose(sheets["Figures"][list(numbers)], numbers)
    assert sheets["Figures"]["outcome"][0] == ODD
    shown = pd.read_excel(tmp_path / "s1.xlsx", header=1, nrows=160, engine="openpyxl")
    assert shown.groupby(["Outcome", "Group"]).size().tolist() == [40] * 4
    np.testing.assert_allclose(
        shown["p-value"].sort_values(), numbers["p_value"].sort_values(), 0.05
    )
    assert "AdaFilter" in " ".join(sheets["Key"]["meaning"])


def test_a_wide_table_lies_on_its_side_in_word(each, tmp_path):
    each.table(top=5, digits=2).save(tmp_path / "s1.docx")
    file = docx.Document(tmp_path / "s1.docx")
    rows = [[cell.text for cell in row.cells] for row in file.tables[0].rows]
    first = each.tidy(exponentiate=True).iloc[0]
    assert len(rows) == 6
    assert (rows[1][0], rows[1][4]) == (
        ODD,
        "{estimate:.2f} ({conf_low:.2f} to {conf_high:.2f})".format(**first),
    )
    assert file.sections[0].page_width > file.sections[0].page_height


def test_a_notebook_shows_the_start_of_a_long_table():
    table = model_of(cohort(n=90, p=250)).each(n_jobs=1).table()
    assert table._repr_html_().count("<tr") == 31
    assert "The first 30 of 250 rows" in repr(table)
    assert table.as_html().count("<tr") == 251


def test_a_table_of_one_model_keeps_the_grids_q_values(grid):
    each = grid.each(n_jobs=1)
    text = words(each.table(outcome="Late", group="F", top=3))
    assert "over all 160 tests" in text
    assert "The 3 clearest of 40" in text


@pytest.mark.parametrize("method", ["each", "fit"])
def test_the_report_describes_what_was_done(model, method):
    outcomes = {"Early": ("Surv(time, event)", {"subset": "size < 2.5"}), "Level": "y"}
    result = getattr(model.grid(outcomes=outcomes, covariates={"A": "c", "B": "size"}), method)()
    page = html.unescape(result.report(proportion="excess", within="outcome"))
    for phrase in (
        "a model for each outcome: Early and Level",
        "In “B”, estimates were adjusted for size.",
        "the outcome was analysed in those with size < 2.5",
        "within each outcome, by " + {"each": "AdaFilter", "fit": "Benjamini"}[method],
        "on the excess scale",
    ):
        assert phrase in page
    assert ODD not in result.report()


def test_the_volcano_names_what_was_found(each):
    ax = each.plot_volcano()
    ax.figure.canvas.draw()
    assert {text.get_text() for text in ax.texts} == {ODD, "m1"}
    found = each.tidy(exponentiate=True).query("q_value < 0.05").sort_values("p_value")
    expected = np.column_stack((found["estimate"], -np.log10(found["p_value"])))
    np.testing.assert_allclose(ax.collections[1].get_offsets(), expected)


def test_the_qq_plot_shows_the_paths_apart(each):
    ax, table = each.plot_qq(), each.tidy()
    for points, path in zip(ax.collections[1:], ("beta", "theta"), strict=True):
        expected = -np.log10(np.sort(table[f"{path}_p_value"]))
        np.testing.assert_allclose(points.get_offsets()[:, 1], expected)


def test_the_forest_has_the_leaders(each):
    assert [tick.get_text() for tick in each.plot_forest(top=2).get_yticklabels()] == [ODD, "m1"]


def test_a_manhattan_plot_from_a_manifest_or_a_frame(each, tmp_path):
    lines = [f"m{at},m{at},{('10', 'X', '2')[at % 3]},{1000 * at + 1}" for at in range(38)]
    heading = ["Illumina, Inc.,,,", "[Heading],,,", "Loci Count,38,,", "[Assay],,,"]
    text = "\n".join(
        [*heading, "IlmnID,Name,CHR,MAPINFO", *lines, "[Controls],,,", "1,STAINING,Red,DNP"]
    )
    (tmp_path / "manifest.csv").write_text(text)
    frame = pd.DataFrame([line.split(",") for line in lines], columns=["a", "b", "chrom", "pos"])
    frame = frame.assign(chrom="chr" + frame["chrom"]).set_index("a").drop(columns="b")
    for positions in (tmp_path / "manifest.csv", frame):
        ax = each.plot_manhattan(positions)
        assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2", "10", "X"]
        assert "without a position: 2" in ax.get_xlabel()
        first, second = ax.collections[2].get_offsets()[:, 0]
        assert ax.get_xticks()[0] < first < ax.get_xticks()[1] < second < ax.get_xticks()[2]
    with pytest.raises(mf.DataError, match="'chromosome' and 'position'"):
        each.plot_manhattan(frame.drop(columns="pos"))
    with pytest.raises(mf.DataError, match="places none"):
        each.plot_manhattan(frame.rename(index="x{}".format))


def test_the_heat_map_has_each_cells_effect(grid):
    each = grid.each(n_jobs=1)
    ax, table = each.plot_heatmap(top=2, group="F"), each.tidy().query("group == 'F'")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == [ODD, "Late"]
    names = [tick.get_text().replace(ODD, "m0") for tick in ax.get_yticklabels()]
    expected = table.pivot(index="mediator", columns="outcome", values="estimate").loc[names]
    np.testing.assert_allclose(ax.collections[0].get_array(), expected[[ODD, "Late"]])
    fitted = grid.fit(n_jobs=1)
    indirect = fitted.tidy().query("effect == 'indirect'")["estimate"]
    np.testing.assert_allclose(fitted.plot_heatmap().collections[0].get_array().ravel(), indirect)


def test_twenty_long_names_do_not_overlap(model):
    outcomes = {f"Chronic disease of the organ number {at}": f"I(y + {at} * c)" for at in range(20)}
    ax = model.grid(outcomes=outcomes).each(n_jobs=1).plot_heatmap()
    ax.figure.canvas.draw()
    boxes = [e.get_window_extent() for e in (*ax.get_xticklabels(), *ax.get_yticklabels())]
    assert len(boxes) == 60
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*box.min) for box in boxes)


def test_with_no_fit_everything_still_shows():
    each = model_of(cohort().assign(m0=1.0, m1=2.0), block="m0 + m1").each()
    assert "2 mediators could not be fitted" in words(each)
    assert "Nothing could be fitted" in each.report()
    assert "m1 †" in words(each.table())
    for plot in (each.plot_volcano, each.plot_qq, each.plot_forest, each.plot_heatmap):
        assert "could be fitted" in plot().texts[0].get_text()


@pytest.mark.parametrize("size", [2, 5, 10])
def test_a_joint_fit_of_the_leaders_is_warned_of(size):
    data = cohort(seed=size, p=100)
    leaders = model_of(data, COX).each().tidy().nsmallest(size, "p_value")["mediator"].tolist()

    def is_warned(rows, names):
        result = model_of(rows, COX, block=" + ".join(names)).fit()
        return any("seem to have been picked" in note for note in result.notes)

    assert is_warned(data, leaders)
    assert not is_warned(cohort(seed=99, p=100), leaders)
    assert not is_warned(data, [f"m{at}" for at in range(100)])
    assert not is_warned(data, [f"m{at}" for at in range(50, 50 + size)])
