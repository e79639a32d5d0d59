"""The HTML report, from the pipeline's real results."""

import base64
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest

from lmmcli.pipeline.commands.calibrate import CalibrateRequest, run_calibrate
from lmmcli.pipeline.commands.price import PriceRequest, run_price
from lmmcli.pipeline.commands.simulate import SimulateRequest, run_simulate
from lmmcli.report.formats.html import as_html
from tests.cli.running import CAP, FEW, lmm, small_book

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EXAMPLES = Path(__file__).parents[2] / "market_data"
SMALL = {"simulation": {"paths": 512, "training_paths": 512}, "threads": 1, "charts": True}
FEW_PATHS = SMALL | {"simulation": {"paths": 512}}
AWKWARD = r"<b>$\frac{$ & 金利"
MARKET = """
currency: USD
grid: {tenor: 6M, end: 4Y}
curve: {forwards: 3%}
volatilities:
  caplets: {type: black, vols: {1Y: 25%, 3Y: 24%}}
  swaptions:
    type: normal
    unit: bp
    tenors: [6M, 1Y]
    vols: {6M: [72, 70], 1Y: [70, 69], 18M: [71, null]}
    smile: {offsets: [-50bp, 50bp], vols: {1Y: {1Y: [66, 74]}}}
model: {volatility: {type: constant}, factors: 1, shift: 0}
calibration: {method: caplets}
"""
STILL = """
grid: {tenor: 1Y, end: 2Y}
curve: {forwards: 4%}
model: {volatility: {type: constant, value: 0}, factors: 1}
"""
DEALS = f"""
market: market.yaml
deals:
  - {{id: '{AWKWARD}', type: cap, notional: 10_000, strike: 3%, start: 1Y, end: 3Y}}
  - {{id: late, type: cap, notional: 100, strike: 3%, start: 1Y, end: 30Y}}
  - {{id: berm, type: bermudan_swaption, side: payer, notional: 10_000, strike: 3%, start: 1Y, end: 4Y,
     exercise: {{every: 1Y}}}}
"""


class Page(HTMLParser):
    """What a browser would find: the tags, the text, and each chart's SVG by its title."""

    def __init__(self, result):
        super().__init__()
        self.source, self.tags, self.text, self.charts, self.links = as_html(result), set(), "", {}, []
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.links += [attrs[key] for key in ("src", "href") if key in attrs]
        if tag == "img":
            self.charts[attrs["alt"]] = base64.b64decode(attrs["src"].partition(",")[2]).decode()

    def handle_data(self, data):
        self.text += data + "\n"

    def labels(self, title):
        return [each.text for each in ElementTree.fromstring(self.charts[title]).findall(".//{*}text")]


def calibrate(market, **options):
    return run_calibrate(CalibrateRequest(market=market, **FEW_PATHS, **options))


def simulate(market, **options):
    return run_simulate(SimulateRequest(market=market, **FEW_PATHS, **options))


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    written(folder / "market.yaml", MARKET)
    moves = written(folder / "moves.yaml", "scenarios: [{name: '$up$ <i>', curve: +25bp}]")
    return run_price(PriceRequest(deals=[written(folder / "deals.yaml", DEALS)], greeks=True, scenarios=moves, **SMALL))


@pytest.fixture(scope="module")
def page(priced):
    return Page(priced)


def test_a_price_report_has_every_kind_of_chart(page):
    wanted = {"Prices in USD", "Difference from Black", "Exercise of berm", "Convergence of berm"}
    wanted |= {
        f"{kind} of {owner}" for kind in ("Delta", "Hedge vega", "Vega", "P&L") for owner in ("berm", "the USD book")
    }
    assert wanted <= set(page.charts)
    assert {"Probability (%)", "Boundary (%)"} <= set(page.labels("Exercise of berm"))
    assert "USD per bp" in page.labels("Delta of berm")
    assert "berm" not in page.labels("Difference from Black")


def test_a_swaption_matrixs_vegas_are_laid_out_by_expiry_and_tenor(priced):
    values = {(120, 2): 40, (18, 10): -30, (18, 2): 20, (3, 2): 10}
    template = next(bucket for bucket in priced["buckets"] if bucket["label"] == "swaption 1Yx1Y")
    vega, buckets = [], []
    for (months, tenor), value in values.items():
        terms = {"expiry": f"{months}M".replace("120M", "10Y"), "expiry_years": months / 12}
        terms |= {"tenor": f"{tenor}Y", "tenor_years": tenor}
        vega.append({"label": f"no one parses {value}", "value": value, "std_error": 1, "unit": "bp"})
        buckets.append(template | {"label": vega[-1]["label"], "quote": template["quote"] | terms})
    deal = priced["results"][2]
    deal = deal | {"greeks": deal["greeks"] | {"vega": vega}}
    found = Page(priced | {"results": [deal], "totals": [], "buckets": priced["buckets"] + buckets})
    axes = ["2Y", "10Y", "Tenor", "3M", "18M", "10Y", "Expiry"]
    assert found.labels("Vega of berm")[:11] == [*axes, "10", "20", "-30", "40"]


def test_a_failed_deal_comes_before_the_prices(priced, page):
    assert page.text.index(f"late: {priced['results'][1]['error']}") < page.text.index("\nPrices\n")
    assert "2 deals priced, 1 failed" in page.text


def test_the_audit_record_comes_last(priced, page):
    audit, run = page.text.rpartition("\nAudit\n")[2], priced["runs"][0]
    for fact in (priced["version"], run["fingerprint"], run["model_fingerprint"], "seed\n1\n", "\npaths\n512\n"):
        assert fact in audit
    assert all(each["sha256"] in audit for each in priced["inputs"])


def test_a_users_text_stays_text(page):
    assert not page.tags & {"b", "i"}
    assert AWKWARD in page.text
    assert AWKWARD in page.labels("Prices in USD")
    assert "$up$ <i>" in page.labels(f"P&L of {AWKWARD}")


def test_text_that_xml_cannot_hold_is_replaced(priced):
    deal = {key: value for key, value in priced["results"][0].items() if key not in ("greeks", "scenarios")}
    found = Page(priced | {"results": [deal | {"id": "a\x00\udcff\uffffz"}], "totals": []})
    assert "a???z" in found.labels("Prices in USD")
    assert b"a???z" in found.source.encode()


def test_nothing_is_fetched_or_run(page):
    assert not page.tags & {"script", "link", "iframe", "object"}
    assert not re.search(r"url\(|@import", page.source)
    assert all(link.startswith("data:") or f'id="{link[1:]}"' in page.source for link in page.links)
    for svg in page.charts.values():
        assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:href="|url\()([^")]*)', svg))


def test_the_bytes_are_the_same_whatever_matplotlibs_settings(priced, page):
    with matplotlib.rc_context({"font.size": 30, "svg.hashsalt": "other", "axes.facecolor": "red"}):
        before = matplotlib.rcParams.copy()
        assert as_html(priced) == page.source
        assert matplotlib.rcParams.copy() == before


def test_a_big_book_is_abridged_and_says_so(priced):
    cap = priced["results"][0]
    deals = [cap | {"id": f"deal-{k}", "price": cap["price"] + k} for k in range(1000)]
    found = Page(priced | {"results": deals})
    assert len(found.source) < 2e6 and len(found.charts) < 30
    assert "Of 1,000 deals, the 16 largest by absolute price are drawn" in found.text
    assert "tabled for the 50 largest of 1,000 deals" in found.text
    assert "deal-999" in found.labels("Prices in USD") and "deal-0" not in found.labels("Prices in USD")
    assert all(f"\ndeal-{k}\n" in found.text for k in range(1000))


def test_black_and_normal_quotes_keep_their_own_units(tmp_path):
    market = written(tmp_path / "market.yaml", MARKET.replace(", shift: 0", ""))
    result = calibrate(market, verify=True)
    found = Page(result)
    assert {"Forwards", "Zero rates", "Instantaneous volatility", "Correlation of the rates"} <= set(found.charts)
    assert {"Error (vol points)", "Simulated, ±2 s.e."} <= set(found.labels("Caplet vols"))
    assert "Error (bp)" in found.labels("Swaption errors by simulation")
    assert found.labels("Swaption smile errors")[:4] == ["-50bp", "+50bp", "Strike less the forward", "1Yx1Y"]
    labels = found.labels("Swaption errors")
    assert labels[:7] == ["6M", "1Y", "Tenor", "6M", "1Y", "18M", "Expiry"]
    errors = {quote["label"]: 1e4 * quote["error"] for quote in result["fit"]}
    expected = [errors[f"swaption {name}"] for name in ("6Mx6M", "6Mx1Y", "1Yx6M", "1Yx1Y", "18Mx6M")]
    assert [float(cell) for cell in labels[7:12]] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("name", "chart"), [("fx", "FX smile errors"), ("cev", "Cap smile errors")])
def test_smiles_are_drawn(tmp_path, name, chart):
    found = Page(calibrate(EXAMPLES / f"{name}.yaml", output=tmp_path / "fit.params.yaml"))
    assert "Error (vol points)" in found.labels(chart)


def test_a_market_with_no_quotes_and_no_volatility(tmp_path):
    market = written(tmp_path / "still.yaml", STILL)
    found = Page(calibrate(market))
    assert set(found.charts) == {"Forwards", "Zero rates"}
    assert "No vols are quoted" in found.text and "volatility is zero" in found.text
    assert "Dates outside the band: 0 of 2" in Page(simulate(market)).text


def test_a_simulation_has_fans_and_the_martingale_check(tmp_path):
    found = Page(simulate(EXAMPLES / "fx.yaml", output=tmp_path / "paths.npz"))
    for name in ("Front rate", "Last rate", "Exchange rate"):
        assert {"5% to 95%", "Median"} <= set(found.labels(name))
    assert {"Simulated less curve (bp)", "±2 s.e."} <= set(found.labels("Discount factors against the curve"))


def test_a_warning_is_followed_by_its_code(priced):
    warned = {"messages": [{"level": "warning", "code": "few-factors", "text": "one <b> factor"}]}
    deal = {key: value for key, value in priced["results"][0].items() if key not in ("greeks", "scenarios", "charts")}
    found = Page(priced | warned | {"results": [deal | warned | {"id": "cap"}], "totals": []})
    assert "<li>one &lt;b&gt; factor <small>[few-factors]</small></li>" in found.source
    assert "<li>cap: one &lt;b&gt; factor <small>[few-factors]</small></li>" in found.source


def test_a_page_of_ours_in_a_folder_of_deals_is_passed_over(desk, page):
    book = small_book(desk, CAP)
    written(desk.folder / "page.html", page.source)
    assert "page.html" not in " ".join(lmm("price", book.parent, *FEW, "--format=json").json["warnings"])
