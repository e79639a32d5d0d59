"""Words in a table that contradict the market that names it."""

import pytest

from tests.files.samples import inputs_of
from tests.market.markets import dated, plain


@pytest.mark.parametrize(
    ("column", "labels", "words"),
    [
        ("Ccy", ("USD", "usd"), None),
        ("Curve", ("SOFR", "SOFR"), None),
        ("Ticker", ("USOSFR1 Curncy", "USDSROIS30Y="), None),
        ("Ccy", ("USD", "EUR"), "says currency: EUR"),
        ("Curve", ("SOFR", "EFFR"), "has both 'SOFR' and 'EFFR'"),
        ("Currency", ("EUR", "EUR"), "says currency: EUR"),
        ("Ticker", ("USOSFR1", "BPSWS30"), "says currency: GBP"),
        ("Date", ("2024-03-19", "2024-03-19"), None),
        ("As Of", ("19 Mar 2024", "19 Mar 2024"), None),
        ("Date", ("3/18/2024", "3/18/2024"), "dated 2024-03-18, but the valuation date is 2024-03-19"),
    ],
)
def test_rows_of_another_curve(desk, column, labels, words):
    desk.write("curve.csv", f"{column},Term,Market Rate\n{labels[0]},1Y,3.1\n{labels[1]},30Y,3.2\n")
    warnings = inputs_of(desk, dated(index="SOFR", curve={"file": "curve.csv"})).warnings
    assert [words in warning.message for warning in warnings] == ([True] if words else [])


@pytest.mark.parametrize(("column", "warns"), [("Normal Vol", False), ("Vol", False), ("Black Vol", True)])
def test_a_column_of_another_type_of_vol(desk, column, warns):
    desk.write("vols.csv", f"Expiry,Tenor,{column}\n1Y,1Y,35\n2Y,1Y,32\n")
    vols = {"swaptions": {"type": "normal", "unit": "bp", "file": "vols.csv"}}
    warnings = inputs_of(desk, plain(volatilities=vols)).warnings
    assert any("give `type: black`" in warning.message for warning in warnings) == warns
