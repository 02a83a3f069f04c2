import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.report.formats.document import Document, Facts, Monospaced, Notes, Paragraph, Table

AWKWARD = (
    "<b>[red]_$x%",
    "met_C00054_Adenosine 3',5'-diphosphate",
    "met_-_3-Indoxyl sulfate",
    "a|b",
    "a\\|b\\",
    "`IL-6` ``` x",
    '~ ^ # & { } "q"',
    "--",
    "---",
    "[1] a",
    "*a* __b__",
    "- a",
    "1. a",
    "# a #",
    ":smile:",
    "$a$ &amp;",
    "[a](b) ![c](d)",
    "</style><script>",
)


@pytest.fixture(params=AWKWARD)
def name(request):
    return request.param


@pytest.fixture
def awkward():
    return AWKWARD


@pytest.fixture
def everywhere():
    """Build a document with one text in each of the twelve places that a text can go."""

    def build(text):
        return Document(
            text,
            (
                Facts((("label", text),), title=text),
                Table((text, "n"), ((text, "1"), (text, "2")), footnote=text, emphasis=(1,)),
                Paragraph(text),
                Monospaced((text,)),
                Notes((text,)),
                Notes((text,), title=text, warning=True),
            ),
        )

    return build


@pytest.fixture
def fit():
    facts = (
        ("Outcome", "bmi"),
        ("Exposure", "group: Gastrectomy − Healthy"),
        (
            "Covariates",
            "age, sex, C(smoking, Treatment('never')), drinking, bs(height, df=4), site",
        ),
        ("Rows", "92 used, 4 dropped"),
        ("Method", "debiased lasso, τ = 1, λ ≥ 0.12"),
    )
    effects = (
        ("Indirect", "-1.912", "0.644", "[-3.174, -0.650]", "0.0030"),
        ("Direct", "-1.063", "0.781", "[-2.594, 0.468]", "0.17"),
        ("Total", "-2.975", "0.543", "[-4.040, -1.910]", "3.2e-09"),
    )
    mediators = (
        ("met_C00054_Adenosine 3',5'-diphosphate", "12.31", "0.00051", "-0.0412", "-0.507"),
        ("met_-_3-Indoxyl sulfate", "-140.20", "0.043", "0.0021", "-0.294"),
        ("met_C04677_5-Aminoimidazole-4-carboxamide_ribotide", "3.10", "0.21", "–", "0.031"),
    )
    return Document(
        "Mediation analysis: group → 418 mediators → bmi",
        (
            Facts(facts),
            Monospaced(
                ('M = log1p(starts_with("met_"))', "M   ~ group + age", "bmi ~ group + M + age")
            ),
            Table(
                ("Effect", "Estimate", "Std. error", "95% interval", "p-value"),
                effects,
                "Effects",
                emphasis=(0,),
            ),
            Paragraph("χ² = 8.81, p ≤ 0.0030; ŝ_A = 3 and ŝ_M = 7 ± 1.", "Test of no mediation"),
            Table(
                ("Mediator", "β", "p-value of β", "θ", "Contribution"),
                mediators,
                "Leading mediators",
                footnote="The contribution is β × θ, in units of the outcome.",
            ),
            Notes(("The mediators predict the outcome almost exactly.",), "Warnings", True),
            Notes(("106 constant mediators were left out. " * 3, "4 rows had missing values.")),
        ),
    )


@pytest.fixture
def comparison():
    columns = ("", *(f"adjusted for set {k}" for k in range(8)))
    rows = (
        ("Indirect effect of diet", *(f"-{k}.125" for k in range(8))),
        ("95% interval", *(f"[-{k}.250, {k}.1e-05]" for k in range(8))),
        ("Method", *["debiased lasso with a Bonferroni test"] * 8),
    )
    return Document("Comparison", (Table(columns, rows, "Eight models"),))


@pytest.fixture(scope="session")
def trial():
    """240 subjects, three mediators, and an outcome of each kind."""
    rng, n = np.random.default_rng(0), 240
    data = pd.DataFrame({"a": rng.integers(0, 2, n), "age": rng.normal(50, 10, n)})
    data["dose"], data["sex"] = rng.uniform(1, 9, n), rng.choice(["F", "M"], n)
    for k in range(3):
        data[f"m{k}"] = (0.8 - 0.4 * k) * data.a + rng.normal(size=n)
    risk = 0.7 * data.a + 0.8 * data.m0 + 0.02 * (data.age - 50)
    time, end = rng.exponential(300 * np.exp(-risk)), rng.uniform(0, 900, n)
    return data.assign(
        y=risk + rng.normal(size=n),
        ill=1 * (rng.logistic(size=n) < risk - 1),
        visits=rng.poisson(np.exp(risk / 2)),
        days=np.ceil(np.minimum(time, end)),
        status=np.where(time < end, "dead", "alive"),
        site=np.arange(n) % 4,
        family=np.arange(n) // 3,
        w=rng.uniform(1, 3, n),
    )


@pytest.fixture(scope="session")
def paper(trial):
    """Makes a model of the trial; by default, of its survival."""

    def make(outcome="Surv(days, status == 'dead')", terms="a + age", more="", **options):
        lines = f"M = starts_with('m'); M ~ {terms}; {outcome} ~ {terms} + M {more}"
        return mf.Model(lines, **{"data": trial, "context": {}, **options})

    return make


@pytest.fixture(scope="session")
def words():
    """What something prints, on one line."""
    return lambda shown: " ".join(str(shown).split())
