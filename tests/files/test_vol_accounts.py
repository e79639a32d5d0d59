"""Each part of a table of vols is understood, or is named in a warning."""

import pytest

from tests.files.samples import inputs_of, rows, said, table, vols_by_label
from tests.market.markets import dated

MATRIX = {"1Yx1Y": 100, "1Yx5Y": 95, "2Yx1Y": 90, "2Yx5Y": 85}
BY_EXPIRY = ",1Y,5Y\n1Y,100,95\n2Y,90,85\n"
BY_TENOR = ",1Y,2Y\n1Y,100,90\n5Y,95,85\n"
LONG = (("1Y", "1Y", "2Y", "2Y"), ("1Y", "5Y") * 2, MATRIX.values())


def vols_of(desk, text, block="swaptions", **keys):
    vols = table(desk, text, **{"type": "normal", "unit": "bp"} | keys)
    inputs = inputs_of(desk, dated(end="8Y", volatilities={block: vols}))
    return vols_by_label(inputs, block), said(inputs.warnings)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        *((corner + BY_TENOR, {}) for corner in ("Term \\ Expiry", "Mat/Exp", "Swap \\ Option", "↓Tenor →Expiry")),
        *((corner + BY_EXPIRY, {}) for corner in ("Expiry \\ Term", "Opt/Swap", "USD SOFR ATM", "Exp x Tail")),
        ("Expiry (months) \\ Tenor (years),1,5\n12,100,95\n24,90,85\n", {}),
        ("Expiry \\ Tenor (months),12,60\n12,100,95\n24,90,85\n", {}),
        ("Expiries in rows; tenors in columns\n" + BY_EXPIRY, {}),
        ("Swaption vols discounted at EFFR\n" + BY_EXPIRY, {}),
        ("Normal vol (bp)" + BY_EXPIRY, {"unit": None}),
        ("Expiry,1Y,5Y\n,bp,bp\n1Y,100,95\n2Y,90,85\n", {"unit": None}),
        ("USD swaptions, normal vols in bp\nExpiry,1Y,5Y,Source\n1Y,100,95,A\n2Y,90,85,B\n", {}),
        ("Date,Ccy,Expiry,1Y,5Y\n2024-03-18,USD,1Y,9,9\n2024-03-19,USD,1Y,100,95\n2024-03-19,USD,2Y,90,85\n", {}),
        (rows("Expiry,Tenor,Normal Vol,Black Vol,Forward,ATM Strike", *LONG, *[[25] * 4] * 3), {}),
        (rows("Expiry,Tenor,Value,Vol Type,Unit", *LONG, ["Normal"] * 4, ["bp"] * 4), {"unit": None}),
    ],
)
def test_swaption_vols_are_understood(desk, text, keys):
    vols, warnings = vols_of(desk, text, **keys)
    assert ({label.replace("12M", "1Y").replace("24M", "2Y"): vol for label, vol in vols.items()}, warnings) == (
        MATRIX,
        "",
    )


@pytest.mark.parametrize(
    ("block", "text", "words"),
    [
        ("swaptions", "Term" + BY_EXPIRY, "`rows: tenors`"),
        ("swaptions", "Black vol" + BY_EXPIRY, "`type: black`"),
        ("swaptions", "Vol (bp/day)" + BY_EXPIRY, "period: a day"),
        ("swaptions", "Straddle" + BY_EXPIRY, "'straddle' is not understood"),
        ("swaptions", "Forward premiums\n" + BY_EXPIRY, "says holds: prices"),
        ("swaptions", "EUR swaptions\n" + BY_EXPIRY, "currency: EUR"),
        ("swaptions", rows("Expiry,Tenor,Vol,Model", *LONG, ["Lognormal"] * 4), "`type: black`"),
        ("swaptions", rows("Expiry,Tenor,Vol,Unit", *LONG, ["%"] * 4), "`unit: percent`"),
        ("swaptions", rows("Expiry,Tenor,Vol,Weight", *LONG, [1, 1, 0, 1]), "`weight` is not used"),
        ("swaptions", rows("Expiry,Tenor,Bid,Ask", *LONG, [101, 96, 89, 86]), "the bid is above the ask at 2Y 1Y"),
        ("swaptions", ",Expiry,\n" + BY_TENOR, "`rows: tenors`"),
        ("caplets", "Expiry,Tenor,Vol\n1Y,6M,100\n2Y,6M,90\n", "`tenor` is not used"),
        ("swaptions", "Expiry →" + BY_TENOR, "`rows: tenors`"),
        ("swaptions", "Columns are option expiries\n" + BY_TENOR, "`rows: tenors`"),
        ("swaptions", "ATM+100bp\n" + BY_EXPIRY, "read as at the money"),
        ("swaptions", rows("Expiry,Tenor,Vol,Type", *LONG, ["Midcurve"] * 4), "`type` is not used"),
        ("swaptions", rows("Expiry,Tenor,Vol,Fwd Start", *LONG, ["1Y"] * 4), "`fwd_start`"),
        ("caplets", "Expiry,Vol,Type\n1Y,100,Cap\n2Y,90,Cap\n", "option: caps"),
        ("caplets", "Expiry,Cap Vol\n1Y,100\n2Y,90\n", "option: caps"),
        ("caplets", "Expiry,Vol,Index\n1Y,100,EURIBOR-6M\n2Y,90,EURIBOR-6M\n", "index: EURIBOR-6M"),
        ("caplets", "Expiry,Vol,Strike\n1Y,100,0\n2Y,90,0\n", "`strike` is not used"),
        ("caps", "Maturity,Vol,Cap Rate\n1Y,100,6%\n2Y,90,6%\n", "a fixed strike"),
        ("caplets", "End,Vol\n1Y,100\n2Y,90\n", "`end` is read as each caplet's start"),
        ("caplets", "Expiry,Vol,Strike\n1Y,100,5\n2Y,90,5\n", "`strike` is not used"),
        ("caps", "Maturity,Caplet Vol\n1Y,100\n2Y,90\n", "option: caplets"),
        ("caps", "Maturity,ATM Vol,3%\n1Y,100,99\n2Y,90,91\n", "`3%` is not used"),
    ],
)
def test_what_a_table_of_vols_leaves_in_doubt_is_named(desk, block, text, words):
    assert words in vols_of(desk, text, block)[1]


def test_caplets_are_keyed_by_their_starts_and_caps_by_their_ends(desk):
    text = "Start,End,Vol\n12M,15M,100\n24M,27M,90\n"
    assert vols_of(desk, text, "caplets") == (vols_of(desk, "Expiry,Vol\n12M,100\n24M,90\n", "caplets")[0], "")
    by_end = vols_of(desk, "Maturity,Vol\n15M,100\n27M,90\n", "caps")[0]
    assert vols_of(desk, "Start,End,Vol\n3M,15M,100\n3M,27M,90\n", "caps") == (by_end, "")
    vols, warnings = vols_of(desk, text, "caps")  # these caps start forward
    assert vols == by_end
    assert "`start` disagrees" in warnings
    assert vols_of(desk, "Months,Vol\n15,100\n27,90\n", "caps") == (by_end, "")
