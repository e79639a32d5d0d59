"""A formula's text gives a tree or a clear error, wherever it comes from."""

import random
import re

import pytest

import lmmcli
from lmmcli.errors import Invalid
from lmmcli.parsing.formula.grammar import formula as parsed
from lmmcli.parsing.formula.meaning import written_out
from tests.cli.running import lmm
from tests.products.markets import FEW, plain, refusal
from tests.products.random_formulas import Formulas
from tests.products.test_formulas import FORWARDS, NOTE, formula, moving

MARKET = plain(FORWARDS)
PIECES = [
    *(
        "index",
        "cms(5Y)",
        "cms(",
        "index(",
        "fx",
        "previous",
        "paid",
        "rate",
        "x",
        "4%",
        "1e400",
        "0",
        ".",
        "5bp",
        "1Y",
    ),
    *("min", "max(", "if(", "abs(", "share(", "average(", "and", "or", "not", "__import__('os')", "lambda", "²", "İ"),
    *"()()+-*/<>=,;%'\"\\\n\t\0[]{}#٣ſ",
]


def test_a_fuzzed_formula_gives_a_tree_or_an_error_that_shows_its_place():
    draw = random.Random(1)
    names = {name: (("let", name), 0.04) for name in ("x", "step", "slope")}
    errors = []
    for seed in range(4000):
        text = Formulas(seed).rate(depth=seed % 3).text if seed % 4 else ""
        for _ in range(draw.randrange(3) if text else draw.randrange(12)):
            place = draw.randrange(len(text) + 1)
            text = text[:place] + draw.choice(PIECES) + text[place + draw.randrange(3) :]
        try:
            written_out(parsed(text), (), names, "number")
        except Invalid as error:
            errors.append(str(error))
    assert [
        each for each in errors if not re.fullmatch(r"at character \d+, .*>>>.*: .+; .+|this is empty; .+", each)
    ] == []
    assert 1000 < len(errors) < 3500


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (formula("max(index - , 0)"), "coupon.rate: at character 13, 'max(index - >>>, 0)': a number, a name or"),
        (formula("max(index, 0"), "'max(index, 0>>>': a closing bracket is missing"),
        (formula("(index))"), "'(index)>>>)': no bracket is open"),
        (formula("2 index"), "'2 >>>index': an operator"),
        (formula("if(index = 2%, 1%, 0)"), "compare with <, <=, > or >="),
        (formula("indx"), "did you mean `index`?"),
        (formula("CMS10Y"), "did you mean `cms(10Y)`?"),
        (formula("2 * barier", let={"barrier": 0.05}), "did you mean `barrier`?"),
        (formula("maxx(index, 0)"), "did you mean `max`?"),
        (formula("max(index)"), "two or more arguments"),
        (formula("if(index > 0, 1%)"), "takes 3 arguments, not 2"),
        (formula("cms(soon)"), "the tenor of a swap"),
        (formula("5% * (index > 3%)"), "'5% * (index >>>> 3%)': a condition is no number"),
        (formula("if(index, 1%, 0)"), "a condition is needed"),
        (formula("average(share(index > 0))"), "inside another"),
        (formula("rate + 1%"), "use `previous`"),
        (formula("previous"), "give it as `initial`"),
        (
            formula("a", let={"a": "b + 1%", "b": "2 * a"}),
            "coupon.let.b: at character 5, '2 * >>>a': `a` is defined by",
        ),
        (formula("index", let={"paid": 0.05}), "coupon.let.paid: `paid` has a meaning of its own"),
        (formula("k", let={"k": {2: 0.05}}), "coupon.let.k: "),
        (formula("fx"), "two currencies"),
        (formula("index(EURIBOR-3M)"), "no curve for EURIBOR-3M"),
        (formula("cms(30Y)"), "extend grid.end"),
        (formula("cms(2Y)", compounding="flat"), "coupon.compounding: the formula does not use `index`"),
        (formula("cms(2Y) - cms(1Y)", fixings={0: 0.01}), "coupon.fixings: these are for"),
        (formula("5% * share(index > 0)", in_arrears=True), "coupon.in_arrears: this does not move"),
        (formula("1+" * 2000 + "1"), "more than 4,000 characters"),
        (formula("-" * 3000 + "1"), "more than 100 operations"),
        (formula("max(" + "1," * 900 + "1)"), "more than 100 operations"),
        (formula("a30", let={"a0": 1} | {f"a{k + 1}": f"a{k} + a{k}" for k in range(30)}), "more than 1,000 parts"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_fault_says_where_it_is(desk, terms, words):
    assert words in refusal(desk, MARKET, NOTE | terms)


def test_operators_bind_as_in_arithmetic(desk):
    rates = {
        "1% + 2 * 3% - 4% / 2 / 2 - 1%": 0.05,
        "-2 * -1% + +100 BP": 0.03,
        "if(1 > 2 and 1 > 2 or not 1 > 2, .5e-1, 0)": 0.05,
        "if(not 2 > 1 and 1 > 2 or 0.1 + 0.2 > 0.3, 1%, 2%)": 0.02,
        "(" * 1500 + "1%" + ")" * 1500: 0.01,
    }
    rows = desk.price(MARKET, *(NOTE | formula(text) for text in rates), detail=True, **FEW)
    assert [row["periods"][0]["rate"] for row in rows] == pytest.approx(list(rates.values()))


@pytest.mark.parametrize(
    ("terms", "doubt"),
    [
        (formula("if(cms(2Y) > 5, 1%, 0)"), "coupon.rate: 5 is read as 500%"),
        (formula("2 * index - 0.5"), "0.5 is read as 50%"),
        (formula("top * share(index < 5%)", let={"top": {0: 0.06, 2: 7}}), "coupon.let.top.2: 7 is read as 700%"),
        (formula("1%") | {"ends_when": "paid + rate * accrual >= 10"}, "ends_when: 10 is read as 1000%"),
        (formula("150% * k * index / 2 + if(share(index > 0.04) > 0.5, 0.01, 0)", let={"k": 3}), None),
        (formula("if(100 * index > 5 or cms(2Y) / index > 1.5, 1%, 0)") | {"ends_when": "paid > 0.3"}, None),
    ],
)
def test_a_number_that_stands_for_a_rate_is_judged_as_one(desk, terms, doubt):
    (row,) = desk.price(MARKET, NOTE | terms, **FEW)
    assert [doubt in warning for warning in row["warnings"]] == [True] * bool(doubt)


def test_a_table_holds_formulas_as_a_file_does(desk):
    deal = NOTE | formula("if(index <= top, max(top, 3%), 0)", let={"top": {0: 0.05, 2: 0.06}})
    (expected,) = desk.price(moving(), deal | {"ends_when": "index >= 6%"}, paths=256)
    table = (
        "type,notional,start,end,coupon.type,coupon.rate,coupon.let.top,ends_when\n"
        'note,10000,0,5,formula,"if(index <= top, max(top, 3%), 0)",0 = 5% | 2 = 6%,index >= 6%\n'
    )
    (row,) = lmmcli.price(desk.write("deals.csv", table), market=moving(), paths=256, threads=1)["results"]
    assert (row["price"], row["warnings"]) == (expected["price"], [])


def test_a_name_can_be_solved_for(desk):
    deal = NOTE | formula("if(index < 5.5%, top, 0)", let={"top": 0.04}) | {"ends_when": "index > 5.5%"}
    (row,) = desk.price(MARKET, deal | {"solve": {"for": "coupon.let.top"}}, **FEW)
    bonds = 1 / (1 + FORWARDS).cumprod()
    assert row["solved"]["value"] == pytest.approx((1 - bonds[4]) / bonds[:4].sum())


def test_validate_says_what_a_formula_observes_and_remembers(desk):
    deal = NOTE | formula("previous * share(cms(2Y) > index) + fx0", let={"fx0": "cms(3Y)"}, initial=0.04)
    book = {"market": str(desk.write("market.yaml", MARKET)), "deals": [deal | {"ends_when": "paid > 20%"}]}
    said = lmm("validate", desk.write("deals.yaml", book)).out
    assert "observes cms(3Y) once a period, and cms(2Y), index every 7D; remembers `previous`; has 1 jump" in said
    assert "`ends_when` observes nothing; remembers `paid`" in said
