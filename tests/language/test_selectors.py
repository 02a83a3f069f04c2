import pickle

import pytest

from medformula import language
from medformula.errors import FormulaError
from medformula.language import all_of, between, contains, ends_with, matches, starts_with

NAMES = ["age", "cg2_chrX", "cg1", "a.b", "cg3", 7]
CASES = [
    (starts_with("cg"), [1, 2, 4]),
    (starts_with("ag", "a."), [0, 3]),
    (starts_with("CG"), []),
    (ends_with("X"), [1]),
    (contains("."), [3]),
    (matches(r"g\d$"), [2, 4]),
    (between("cg1", "cg3"), [2, 3, 4]),
    (all_of(["cg3", "age", 7]), [0, 4, 5]),
    (ends_with("3") + starts_with("a"), [0, 3, 4]),
    (starts_with("cg") - contains("chrX"), [2, 4]),
    (starts_with("cg") & between("age", "cg1"), [1, 2]),
    (starts_with("cg") - (starts_with("cg") - "cg1"), [2]),
    (["age", "cg1"] - starts_with("cg"), [0]),
]


@pytest.mark.parametrize(("selector", "positions"), CASES, ids=repr)
def test_positions_keep_the_order_of_the_names(selector, positions):
    assert selector.select(NAMES).tolist() == positions
    assert pickle.loads(pickle.dumps(selector)) == selector
    assert eval(repr(selector), vars(language)) == selector


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: matches("a)b"), "not a regular expression"),
        (lambda: starts_with(3), "takes text"),
        (lambda: contains(), "takes text"),
        (lambda: all_of(starts_with("a")), "takes column names"),
        (lambda: all_of("Age").select(NAMES), "Did you mean age"),
        (lambda: between("cg3", "cg1").select(NAMES), r"between\('cg1', 'cg3'\)"),
    ],
)
def test_mistakes_are_explained(make, message):
    with pytest.raises(FormulaError, match=message):
        make()
