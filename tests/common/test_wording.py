from medformula.common import wording


def test_counts():
    assert [wording.count(n, "row") for n in (0, 1, 1200)] == ["0 rows", "1 row", "1,200 rows"]
    assert wording.count(2, "mouse", "mice") == "2 mice"


def test_listings():
    assert [wording.listing("abc"[:n]) for n in range(4)] == ["none", "a", "a and b", "a, b and c"]
    assert wording.listing("abcdefghijklmno", most=3) == "a, b, c and 12 more"
