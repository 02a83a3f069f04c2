import pickle

import pytest

from medformula.errors import FormulaError
from medformula.language.parser import parse, parse_terms
from medformula.language.syntax import Code, Definition, Equation, leaves
from medformula.language.tokens import refuse_unquoted


def sides(*lines):
    return [(type(s), s.left.span.text, " ".join(s.right.span.text.split())) for s in parse(lines)]


def underlined(error):
    *_, line, carets = str(error).split("\n")
    return line[carets.index("^") : len(carets)]


@pytest.mark.parametrize(
    "lines",
    [
        ["g = a + b", "m ~ g"],
        ["g = a + b; m ~ g;"],
        ["\n  g = a + b  # it's (open\n\n  # m ~ z\n  m ~ g\n"],
        ["g = a +  # more\n\n b\r\nm ~\n g"],
        ["g =\n a \\\n + b\nm ~ g"],
    ],
)
def test_statements_end_at_a_break_unless_an_operator_is_open(lines):
    assert sides(*lines) == [(Definition, "g", "a + b"), (Equation, "m", "g")]


def test_an_open_bracket_continues_a_statement():
    assert sides("m ~ (a\n + bs(x,  # knots\n df=4))") == [(Equation, "m", "(a + bs(x, df=4))")]


def test_strings_and_backticks_hide_every_symbol():
    (equation,) = parse(["matches('a)b;#~') ~ `x # y; z` + Q(\"it's\")"])
    assert equation.left.arguments.text == "'a)b;#~'"
    assert [leaf.span.text for leaf in leaves(equation.right)] == ["`x # y; z`", 'Q("it\'s")']


def test_subtractions_and_the_written_order_survive():
    parts = parse_terms("a:b + M - cg1 + c").parts
    assert [(s, p.span.text) for s, p in parts] == [
        ("+", "a:b"),
        ("+", "M"),
        ("-", "cg1"),
        ("+", "c"),
    ]


def test_a_method_chain_is_one_piece_of_code():
    node = parse_terms("site.str.lower().map({'a': 1})")
    assert isinstance(node, Code)
    assert node.function is None


def test_thousands_of_terms_need_no_recursion():
    assert len(parse_terms(" + ".join(f"x{i}" for i in range(5000))).parts) == 5000


@pytest.mark.parametrize(
    ("text", "message", "place"),
    [
        ("m ~ a b", "operator is missing", "b"),
        ("m ~ a + * b", "term is missing", "*"),
        ("m ~ (a + b", "never closed", "("),
        ("m ~ log(a", "never closed", "("),
        ("m ~ log(a]", "do not match", "]"),
        ("m ~ a)", "closes nothing", ")"),
        ("m ~ `a", "never closed", "`"),
        ("m ~ C(a, 'b)", "never closed", "'"),
        ("m ~ a, b", "not with commas", ","),
        ("m ~ 'a'", "backticks", "'"),
        ("m ~ a + (1 | id)", "cluster=", "|"),
        ("m ~ a +\ny ~ b", "one ~", "~"),
        ("m ~ a\n + b", "end the one before", "+"),
        ("a + b", "neither an equation", "a + b"),
        ("a + b = c", "one word", "a + b"),
        ("M = a + b & c", "two ways", "b & c"),
        ("m ~ " + "x + " * 200 + "$ + " + "x + " * 200, "no meaning", "$"),
    ],
)
def test_errors_put_a_caret_under_the_place(text, message, place):
    with pytest.raises(FormulaError, match=message) as caught:
        parse([text])
    assert underlined(caught.value) == place
    assert max(map(len, str(caught.value).split("\n")[1:])) <= 80
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_table_among_the_lines_is_explained():
    with pytest.raises(FormulaError, match="data="):
        parse(["m ~ a", {"a": [1]}])


@pytest.mark.parametrize("name", ["IL-6", "hsa-miR-21", "body mass", "gene#1", "CD4+", "3'-UTR"])
def test_an_odd_name_must_be_quoted(name):
    with pytest.raises(FormulaError) as caught:
        refuse_unquoted(f"y ~ a + np.log({name})", {name})
    assert f"`{name}`" in str(caught.value)
    assert underlined(caught.value) == name
    refuse_unquoted(f'y ~ `{name}` + Q("{name}")  # {name}', {name})


def test_a_longer_name_is_not_mistaken_for_an_odd_one():
    refuse_unquoted("y ~ xIL-6 + IL-60 + 1", {"IL-6", "1"})
