import shutil
from dataclasses import fields
from typing import get_args

import numpy as np
import pytest
import yaml
from scipy.stats import norm

import lmmcli
from lmmcli import InputError
from lmmcli.files.model_blocks import model_block
from lmmcli.files.parameter_files import FORMATS
from lmmcli.model.dynamics import Dynamics
from lmmcli.model.parameters import LmmParameters
from tests.cli.running import BERMUDAN, CAP, FEW, QUOTED, lmm, small_book
from tests.support import ROOT, flat_market, within

MARKETS = sorted(path.name for path in (ROOT / "market_data").glob("*.yaml") if ".params" not in path.name)
QUICK = {"paths": 64, "training_paths": 64, "threads": 1}


@pytest.mark.parametrize("name", MARKETS)
def test_a_parameter_file_is_complete_and_gives_the_digits_of_a_fit_in_memory(desk, name):
    market = desk.examples() / "market_data" / name
    terms = {"strike": "atm", "start": "1Y", "end": "3Y"}
    deals = [CAP | terms, BERMUDAN | terms | {"exercise": {"every": "1Y"}}]
    deals += [{"type": "fx_option", "option": "call", "notional": 1, "strike": "atm", "expiry": 2}] * (
        name == "fx.yaml"
    )
    book = desk.write("deals.yaml", {"deals": deals})
    in_memory = lmmcli.price(book, market=market, **QUICK)
    lmmcli.calibrate(market, output=desk.folder / "alone.yaml")
    shutil.rmtree(market.parent)
    stored = lmmcli.price(book, market=desk.folder / "alone.yaml", **QUICK)
    assert [row["status"] for row in stored["results"]] == ["ok"] * len(deals)
    assert not any("edited" in warning for warning in stored["warnings"])
    for key in ("results", "runs"):
        assert [row | {"market": ""} for row in stored[key]] == [row | {"market": ""} for row in in_memory[key]]


def with_a_table(desk, vol):
    desk.write("caps.csv", f"maturity,vol\n2Y,{vol}\n3Y,{vol}\n")
    quotes = {"caps": {"type": "black", "file": "caps.csv"}}
    return small_book(desk, CAP, market=QUOTED | {"volatilities": quotes})


def test_parameters_go_stale_with_a_table_but_not_with_a_comment(desk):
    book, market = with_a_table(desk, "20%"), desk.folder / "market.yaml"
    lmmcli.calibrate(market)
    market.write_text("# checked\n" + market.read_text())
    assert "using the parameters in" in lmm("price", book, *FEW, "--verbose").err
    with_a_table(desk, "30%")
    ran = lmm("price", book, "--paths", 4096, "--format", "json")
    assert "is stale" in ran.err
    assert ran.json["results"][0]["implied_vol"] == pytest.approx(0.30, abs=0.005)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("format: 1", "format: 4", "upgrade"),
        ("forwards: 4%", "forwards: 5%", "not the market that the model was fitted to"),
        ("beta: 0.1", "beta: nan", "NaN"),
        ("fit:", "fit: [", "not valid YAML"),
    ],
)
def test_a_damaged_parameter_file_is_refused_if_named_and_passed_over_if_not(desk, old, new, said):
    book, stored = small_book(desk, CAP), desk.folder / "market.params.yaml"
    expected = lmm("price", book, *FEW).out
    lmmcli.calibrate(desk.folder / "market.yaml")
    stored.write_text(stored.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"market.params.yaml:\d+: .*{said}"):
        lmmcli.price(book, market=stored)
    ran = lmm("price", book, *FEW)
    assert ran[:2] == (0, expected) and "cannot be used" in ran.err


@pytest.mark.parametrize("market", ["market.yaml", "market.params.yaml"])
def test_a_deal_files_model_replaces_the_fitted_one(desk, market):
    plain = small_book(desk, CAP)
    lmmcli.calibrate(desk.folder / "market.yaml")
    keys = {"model": {"volatility": {"type": "constant", "value": "35%"}}, "calibration": {"method": "none"}}
    own = desk.write("own.yaml", {**keys, "deals": [CAP]})
    result = lmmcli.price([own, plain], market=desk.folder / market, paths=4096)
    assert [row["implied_vol"] for row in result["results"]] == pytest.approx([0.35, 0.21], abs=0.005)
    assert result["runs"][0]["model_fingerprint"] != result["runs"][1]["model_fingerprint"]


def test_a_parameter_file_can_be_fitted_again_in_place(desk):
    stored = lmmcli.calibrate(desk.write("market.yaml", QUOTED))["parameter_file"]
    before = (desk.folder / stored).read_bytes()
    assert lmmcli.calibrate(stored)["parameter_file"] == stored and (desk.folder / stored).read_bytes() == before
    assert yaml.safe_load(before)["market"] == QUOTED


def test_format_1_in_one_currency_stays_readable(desk):
    """The caplet is at the money on a forward of 4%, and is quoted at 22%."""
    caplet = desk.write("deals.yaml", {"deals": [CAP | {"start": 1.5, "end": 2}]})
    (row,) = lmmcli.price(caplet, market=ROOT / "tests/data/one_currency.yaml", paths=8192)["results"]
    within(row, 10_000 * 0.5 * 0.04 * (2 * norm.cdf(0.22 * 1.5**0.5 / 2) - 1) / 1.02**4)


def test_format_1_in_two_currencies_stays_readable(desk):
    """The option is quoted at 10%, and the domestic and foreign forwards are 2% and 5% a year."""
    option = {"type": "fx_option", "option": "call", "notional": 1, "strike": "atm", "expiry": 2}
    book = desk.write("deals.yaml", {"deals": [option]})
    (row,) = lmmcli.price(book, market=ROOT / "tests/data/two_currencies.yaml", paths=8192)["results"]
    within(row, 100 / 1.05**2 * (2 * norm.cdf(0.1 * 2**0.5 / 2) - 1), reference_error=0.005)


def test_risk_on_a_model_that_a_new_fit_does_not_give_back_is_that_of_the_new_fit(desk):
    market = desk.write("market.yaml", QUOTED)
    book = desk.write("deals.yaml", {"deals": [CAP, BERMUDAN]})
    scenarios = desk.write("scenarios.yaml", {"scenarios": [{"name": "up", "curve": "10bp"}]})
    options = {"greeks": True, "scenarios": scenarios, **QUICK, "paths": 1024, "training_paths": 1024}
    fresh = lmmcli.price(book, market=market, **options)["results"]
    path = desk.folder / lmmcli.calibrate(market)["parameter_file"]
    stored = yaml.safe_load(path.read_text())
    stored["model"]["volatility"]["scales"] = 1.02
    path.write_text(yaml.safe_dump(stored, sort_keys=False))
    for row, expected in zip(lmmcli.price(book, market=path, **options)["results"], fresh, strict=True):
        assert row["price"] != expected["price"]
        for greek in ("delta", "vega"):
            assert row["greeks"][greek] == expected["greeks"][greek]
        assert row["greeks"]["gamma"]["value"] == pytest.approx(expected["greeks"]["gamma"]["value"], rel=1e-9)
        assert row["scenarios"][0]["pnl"] == pytest.approx(expected["scenarios"][0]["pnl"], rel=1e-9)
        assert any("a new fit" in warning for warning in row["warnings"])


SMILE = {"skew": {0: -10, "2Y": 12.5}, "stochastic_volatility": {"mean_reversion": 1, "vol_of_variance": 2}}


def test_only_a_model_with_a_smile_has_format_2(desk):
    def format_of(**model):
        desk.calibrate(flat_market(vol=0.01, **model))
        return yaml.safe_load((desk.folder / "fitted.yaml").read_text())["format"]

    assert [format_of(), format_of(skew=0), format_of(**SMILE)] == [1, 2, 2]


def test_format_2_stays_readable(desk):
    """Its skew and variance were fitted, and its 2-year caplet is quoted at 100 bp at the money and 108 bp at 5%."""
    caplet = CAP | {"start": 2, "end": 3}
    book = desk.write("deals.yaml", {"deals": [caplet, caplet | {"id": "higher", "strike": "5%"}]})
    result = lmmcli.price(book, market=ROOT / "tests/data/fitted_smile.yaml", paths=2**14, threads=1)
    assert [row["implied_vol"] for row in result["results"]] == pytest.approx([0.01, 0.0108], abs=1e-4)
    assert not result["warnings"]


def edit_warnings(desk, path):
    book = desk.write("deals.yaml", {"deals": [CAP]})
    return [warning for warning in lmmcli.price(book, market=path, **QUICK)["warnings"] if "edited" in warning]


@pytest.mark.parametrize("name", ["one_currency", "two_currencies", "normal_quotes_unshifted", "smile_paths"])
def test_a_file_with_no_seal_is_not_taken_for_an_edited_one(desk, name):
    assert not edit_warnings(desk, ROOT / f"tests/data/{name}.yaml")


@pytest.mark.parametrize("keeps_comments", [True, False])
@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(
    ("market", "old", "new"),
    [
        (QUOTED, "volatility:\n", "volatility:\n    scales: 1.02\n"),
        (QUOTED, "beta: 0.1", "beta: 0.2"),
        (flat_market(), "[0.2]", "[0.21]"),
        (flat_market(vol=0.01, **SMILE), "vol_of_variance: 2.0", "vol_of_variance: 1.0"),
    ],
)
def test_a_model_that_was_edited_gets_a_warning(desk, market, old, new, is_named, keeps_comments):
    market_path = desk.write("market.yaml", market)
    stored = desk.folder / lmmcli.calibrate(market_path)["parameter_file"]
    lines = stored.read_text().splitlines(keepends=True)
    text = "".join(line for line in lines if keeps_comments or not line.startswith("#"))
    stored.write_text(text)
    path = stored if is_named else market_path
    assert not edit_warnings(desk, path)
    stored.write_text(text.replace(old, new, 1))
    assert len(edit_warnings(desk, path)) == 1


def test_every_field_of_a_model_has_its_key_in_the_file(desk):
    """A new field must be written by `model_block`, or a stored model would lose it."""
    keys = {"reduction": "factor_reduction"}
    smile = {"skew": 5, "stochastic_volatility": {"mean_reversion": 1, "vol_of_variance": 1}}
    mixed = {"local_volatility": {"type": "cev", "exponent": 0.5}, "mixing": [[1, 0], [0, 1]], "factors": 2}
    mixed |= {"correlation": {"beta": 0.1}, "volatility": {"type": "constant", "value": 0.2, "scales": [1, 2]}}
    written = set()
    for model in (smile, mixed):
        block = model_block(desk.calibrated(flat_market(3, "1Y", vol="100bp", **model)).parameters)
        written |= {*block, *block["volatility"]}
    names = {keys.get(field.name, field.name) for field in fields(LmmParameters)} - {"dynamics"}
    assert names | {"shift", "skew", "stochastic_volatility", "local_volatility"} <= written


def test_every_dynamics_has_a_format_that_can_be_read():
    assert {member.file_format for member in get_args(Dynamics)} <= set(FORMATS)


WITH_WARNINGS = ROOT / "tests/data/with_warnings.yaml"
CODES = ["unused-column", "uneven-scales"]


def doubtful_market(desk):
    """Its table has a column that is not read, and its given vols are half of the quotes."""
    desk.write("caplets.csv", "expiry,vol,wobble\n1Y,20%,3\n2Y,21%,4\n")
    market = {"grid": {"tenor": "1Y", "end": 3}, "curve": {"forwards": "4%"}}
    market["volatilities"] = {"caplets": {"type": "black", "file": "caplets.csv"}}
    market["model"] = {"volatility": {"type": "abcd", "a": 0, "b": 0, "c": 1, "d": "10%"}, "factors": 1}
    return desk.write("market.yaml", market)


def codes(desk, **options):
    result = lmmcli.price(desk.write("deals.yaml", {"deals": [CAP]}), threads=1, **options)
    return [message["code"] for message in result["messages"]]


def test_stored_warnings_have_the_codes_of_fresh_ones(desk):
    market, stored, archive = doubtful_market(desk), desk.folder / "alone.yaml", desk.folder / "paths.npz"
    assert codes(desk, market=market, paths=64) == CODES
    lmmcli.calibrate(market, output=stored)
    assert codes(desk, market=stored, paths=64) == CODES
    lmmcli.simulate(stored, output=archive, paths=64, threads=1)
    assert codes(desk, market=stored, archive=archive) == CODES


def test_format_3_stays_readable(desk):
    assert codes(desk, market=WITH_WARNINGS, paths=64) == CODES


def test_a_stored_warning_is_allowed_by_the_code_that_the_file_gives_it(desk):
    stored = yaml.safe_load(WITH_WARNINGS.read_text())
    stored["codes"] = {"warnings": ["quotes-missed"], "input_warnings": ["few-factors"]}
    book, market = desk.write("deals.yaml", {"deals": [CAP]}), desk.write("stored.yaml", stored)
    strictly = ("price", book, "--market", market, *FEW, "--strict-market", "--allow")
    allowed = ("quotes-missed", "few-factors", "quotes-missed,few-factors")
    assert [lmm(*strictly, each).code for each in allowed] == [4, 4, 0]


def test_the_warnings_of_a_format_that_has_no_codes_share_one(desk):
    stored = yaml.safe_load(WITH_WARNINGS.read_text()) | {"format": 1}
    del stored["codes"]
    assert codes(desk, market=desk.write("old.yaml", stored), paths=64) == ["stored-warning"] * 2


def test_codes_that_do_not_match_the_warnings_are_refused(desk):
    edited = desk.write("edited.yaml", WITH_WARNINGS.read_text().replace("[uneven-scales]", "[]"))
    with pytest.raises(InputError, match=r"codes.warnings: these are not one for each"):
        codes(desk, market=edited)


def test_an_archive_of_format_3_stays_readable(desk):
    """The price is that of the archive's own arrays."""
    path = WITH_WARNINGS.with_suffix(".npz")
    caplet = {"type": "cap", "notional": 10_000, "strike": 0.04, "start": 1, "end": 2}
    result = lmmcli.price([caplet], market=WITH_WARNINGS, archive=path, controls=False, threads=1)
    with np.load(path) as archive:
        paid = 10_000 * np.maximum(archive["forwards"][:, 1, 1] - 0.04, 0) / archive["numeraire"][:, 2]
    assert result["results"][0]["price"] == pytest.approx(paid.mean())
    assert [message["code"] for message in result["messages"]] == CODES
