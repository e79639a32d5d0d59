"""What the terminal shows by default, against the figures of the JSON."""

import io
import re

import pytest
from rich.console import Console

from lmmcli.report.formats.terminal import show
from lmmcli.report.price import ladders
from lmmcli.report.sheet import Sheet
from tests.cli.running import BERMUDAN, CAP, FEW, QUOTED, lmm, small_book
from tests.support import flat_market

MATRIX = {
    "grid": {"tenor": "1Y", "end": 6},
    "curve": {"forwards": "4%"},
    "volatilities": {
        "swaptions": {
            "type": "normal",
            "unit": "bp",
            "tenors": ["1Y", "2Y", "3Y"],
            "vols": {"1Y": [90, 88, 87], "2Y": [91, 88, 86], "3Y": [89, 87, 85]},
            "smile": {"offsets": ["-100bp", "-50bp", "50bp"], "vols": {"2Y": {"2Y": [93, 89, 92]}}},
        }
    },
}
SWAPTION = {"id": "2x2", "type": "swaption", "side": "payer", "notional": 1e7, "strike": "atm", "start": 2, "end": 4}


def table(printed, title):
    """The lines of one table, each as its words, without the rule."""
    (block,) = [block for block in printed.split("\n\n") if block.startswith(title)]
    return [line.split() for line in block.splitlines()[1:] if "──" not in line]


def figure(word):
    return float(word.replace(",", ""))


def test_a_fits_errors_are_a_grid_and_a_smiles_are_at_every_strike(desk):
    market = desk.write("market.yaml", MATRIX)
    printed = lmm("calibrate", market).out
    errors = {row["label"]: 1e4 * row["error"] for row in lmm("calibrate", market, "--format=json").json["fit"]}
    header, *rows = table(printed, "Swaption errors (bp)")[:4]
    assert header == ["Expiry", "1Y", "2Y", "3Y"]
    for expiry, *cells in rows:
        expected = [errors[f"swaption {expiry}x{tenor}"] for tenor in header[1:]]
        assert list(map(figure, cells)) == pytest.approx(expected, abs=0.005)
    header, (name, *cells) = table(printed, "Swaption smile errors (bp)")[:2]
    assert (header, name) == (["Swaption", "-100bp", "-50bp", "ATM", "+50bp"], "2Yx2Y")
    expected = [errors[f"swaption 2Yx2Y{offset}"] for offset in (" -100bp", " -50bp", "", " +50bp")]
    assert list(map(figure, cells)) == pytest.approx(expected, abs=0.005)
    detailed = lmm("calibrate", market, "--detail").out
    assert all(f"\n{label} " in detailed and f"\n{label} " not in printed for label in errors)


def test_one_bad_vol_shows_in_the_shape(desk):
    vols = {"type": "constant", "value": ["20%"] * 3 + ["60%"] + ["20%"] * 5}
    printed = lmm("calibrate", desk.write("market.yaml", flat_market(tenor="6M", volatility=vols))).out
    assert ["Today", "▁▁▁█▁▁▁▁▁", "20.0", "60.0"] in table(printed, "Shape of the vols")
    assert table(printed, "Fitted vols (% a year)")[1][-2:] == ["20.0", "60.0"]


def test_a_shifted_models_vols_are_shown_as_normal_vols(desk):
    printed = lmm("calibrate", desk.write("market.yaml", flat_market(rate=0.04, vol=0.1, shift="6%"))).out
    assert set(table(printed, "Fitted vols (bp a year")[1][1:]) == {"100.0"}


def test_a_quoted_swaptions_hedge_is_its_own_cell_and_the_rest_folds(desk):
    command = ("price", small_book(desk, SWAPTION, market=MATRIX), "--greeks", "--paths=2048", "--threads=1")
    printed = lmm(*command).out
    greeks = lmm(*command, "--format=json").json["results"][0]["greeks"]
    hedges = {row["label"]: row["value"] for row in greeks["hedge_vega"]}
    header, *rows = table(printed, "Hedge vega of 2x2")
    own_cell = next(row for row in rows if row[0] == "2Y")[header.index("2Y")]
    total = next(row for row in rows if row[0] == "Sum")[-1]
    assert figure(own_cell) == pytest.approx(hedges["swaption 2Yx2Y"], abs=0.5)
    assert figure(total) == pytest.approx(sum(hedges.values()), abs=0.5)
    assert "3Y" not in [row[0] for row in rows] and "--detail shows all" in printed
    header, *rows = table(lmm(*command, "--detail").out, "Hedge vega of 2x2")
    assert header[1:4] == [row[0] for row in rows[:3]] == ["1Y", "2Y", "3Y"] and "." not in rows[0]


def test_noise_is_what_is_small_or_within_two_errors():
    buckets = {"large": (100, 1), "noisy": (50, 30), "small": (0.5, 0.01), "negative": (-5, 1)}
    rows = [
        {"label": name, "value": value, "std_error": error, "unit": "bp"} for name, (value, error) in buckets.items()
    ]
    rows.append({"label": "another unit", "value": 0.5, "std_error": 0.01, "unit": "1%"})
    assert ladders.above_noise(rows) == {"large", "negative", "another unit"}


def test_the_price_list_resolves_atm_and_says_what_black_is(desk):
    swap = CAP | {"id": "swap", "type": "swap", "side": "payer"}
    printed = lmm("price", small_book(desk, CAP | {"strike": "atm+50bp"}, BERMUDAN, swap), *FEW).out
    assert re.search(r"\ncap +4\.5000% .* market ", printed)
    assert re.search(r"\nbermudan .* best date ", printed) and "\nbest date: " in printed
    assert re.search(r"\nswap .* curve ", printed)


def test_a_large_book_shows_its_total_and_its_largest_lines(desk):
    deals = [CAP | {"id": f"d{k}", "notional": 1000 * (k + 1)} for k in range(60)]
    book = small_book(desk, *deals, CAP | {"id": "late", "end": 30}, market=QUOTED)
    printed = lmm("price", book, *FEW).out
    total = lmm("price", book, *FEW, "--format=json").json["totals"][0]["price"]
    lines = table(printed, "Prices")
    assert [line[0] for line in lines[1:18]] == [*(f"d{k}" for k in range(59, 44, -1)), "late", "Total"]
    assert figure(lines[17][1]) == pytest.approx(total, abs=0.5)
    assert "The 15 largest of 60 deals" in printed and len(printed.splitlines()) < 30
    lmm("price", book, *FEW, "-o", desk.folder / "all.txt")
    assert all(f"\nd{k} " in (desk.folder / "all.txt").read_text("utf-8") for k in range(60))


@pytest.mark.parametrize("width", [40, 60, 80, 200])
def test_a_wide_table_is_continued_and_loses_no_figure(width):
    figures = [f"{1_234_567 + column:,}" for column in range(14)]
    sheet = Sheet(title="Wide", columns=["Deal", *map(str, range(14))], rows=[["東京 " + "long name " * 5, *figures]])
    printed = io.StringIO()
    show([sheet], Console(file=printed, width=width))
    assert max(map(len, printed.getvalue().splitlines())) <= width
    assert re.findall(r"1,234,\d+", printed.getvalue()) == figures


def test_a_wide_table_of_text_is_continued_too():
    tags = [f"tag-{column}-of-some-length" for column in range(8)]
    printed = io.StringIO()
    show([Sheet(title="Tags", columns=["Deal", *"abcdefgh"], rows=[["one", *tags]], labels=9)], Console(file=printed))
    assert re.findall(r"tag-\d", printed.getvalue()) == [tag[:5] for tag in tags]


@pytest.mark.parametrize("command", ["calibrate", "simulate", "price", "validate", "schema", "init"])
def test_help_names_no_python_type(command):
    assert not re.search(r"[<{]|None", lmm(command, "--help").out)
