import random

import pytest

from glmr import GlmrError
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.tree import Chain, Unary

ATOMS = [
    "x",
    "a.b",
    "`a b`",
    "`if`",
    "lambda",
    "é",
    "1",
    "2.5",
    "1e-07",
    "3L",
    "'it\\'s'",
    '"a\\nb"',
    "TRUE",
    "NA",
    "d$x",
]
OPERATORS = ["+", "-", "*", "/", "^", "**", ":", "%in%", "%%", "%/%", "&", "|", "&&"]


def random_expression(rng, depth):
    if not depth:
        return rng.choice(ATOMS)
    a, b = (random_expression(rng, rng.randrange(depth)) for _ in range(2))
    forms = [f"{a}{rng.choice(['', ' '])}{rng.choice(OPERATORS)} {b}"] * 4
    return rng.choice([*forms, f"({a})", f"-{a}", f"!{a}", f"f({a}, k={b})", f"x[{a}, ]", f"({a} <= {b})"])


@pytest.mark.slow
def test_deparsing_and_parsing_again_gives_the_same_tree():
    rng = random.Random(1)
    for _ in range(3000):
        tree = parse(random_expression(rng, 5))
        assert parse(tree.text) == tree


def bracketed(node):
    if isinstance(node, Unary):
        return f"({node.operator}{bracketed(node.operand)})"
    if not isinstance(node, Chain):
        return node.text
    text = bracketed(node.operands[0])
    for operator, operand in zip(node.operators, node.operands[1:], strict=True):
        text = f"({text}{operator}{bracketed(operand)})"
    return text


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("-a^2", "(-(a^2))"),
        ("a^-b*c", "((a^(-b))*c)"),
        ("a^b^c", "(a^(b^c))"),
        ("-a:b", "((-a):b)"),
        ("a*b%in%c:d", "(a*(b%in%(c:d)))"),
        ("a-b-c", "((a-b)-c)"),
        ("!a==b&c|d", "(((!(a==b))&c)|d)"),
        ("a+b>c # a comment", "((a+b)>c)"),
    ],
)
def test_precedence_is_that_of_r(text, meaning):
    assert bracketed(parse(text)) == meaning


@pytest.mark.parametrize(
    ("text", "culprit", "words"),
    [
        ("y ~ (a + b", "(", "never closed"),
        ("y ~ a + b)", ")", "closes no bracket"),
        ("y ~ a b", "b", "backticks"),
        ("y ~ a + * b", "*", "Unexpected"),
        ("y = a", "=", "~"),
        ("y ∼ a", "∼", "plain ~"),
        ("y ˜ a", "˜", "plain ~"),
        ("y ~ a−1", "−", "plain -"),
        ("y ~ aˆ2", "ˆ", "plain ^"),
        ("y ~ I(g == “a”)", "“", 'plain "'),
        ("y ~ a\u200b", "\u200b", "invisible"),
        ("y ~ I(g == 'a)", "'", "never closed"),
        ("y ~ I(a<-1)", "<", "x < -1"),
        ("y ~ " + "a + " * 50 + "@", "@", "cannot be used"),
    ],
)
def test_a_caret_stands_under_the_mistake(text, culprit, words):
    with pytest.raises(GlmrError) as raised:
        parse(text)
    shown, caret = str(raised.value).split("\n")[1:3]
    assert shown[caret.index("^")] == culprit
    assert words in str(raised.value)
