"""The public functions on data, `--allow`, and what an editor and a shell are told."""

import json
import re
import subprocess
import sys

import pandas as pd
import pytest

import lmmcli
from lmmcli.codes import WARNING_CODES
from lmmcli.pipeline.market_source import MarketSource
from tests.cli.running import BERMUDAN, CAP, QUOTED, environment, finish, lmm, small_book, start
from tests.support import ROOT

FEW = {"paths": 64, "training_paths": 64, "threads": 1}
DOUBTFUL = QUOTED | {"curve": {"zero_rates": {1: 0.04, 2: None, 3: 0.04}}}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)


def figures(result):
    return [{key: value for key, value in row.items() if key not in ("file", "market")} for row in result["results"]]


def test_the_manuals_example(desk):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.DOTALL)
    names = {}
    exec(example, names)
    rows = names["book"]["results"]
    assert [row["status"] for row in rows] == ["ok", "ok"] and not names["book"]["warnings"]
    assert list(names["prices"]["price"])[:2] == [row["price"] for row in rows]
    assert not list(desk.folder.iterdir())


def test_data_gives_the_digits_of_its_files(desk):
    scenarios = [{"name": "up", "curve": 0.001}]
    book = small_book(desk)
    expected = figures(lmmcli.price(book, scenarios=desk.write("up.yaml", {"scenarios": scenarios}), **FEW))
    for deals, market in (
        ([CAP, BERMUDAN], QUOTED),
        (pd.DataFrame([CAP, BERMUDAN]), QUOTED),
        ({"market": QUOTED, "deals": [CAP, BERMUDAN]}, None),
        ({"market": "market.yaml", "deals": [CAP, BERMUDAN]}, None),
        ([CAP | {"market": QUOTED}, BERMUDAN | {"market": dict(QUOTED)}], None),
        ([small_book(desk, CAP, name="cap.yaml"), BERMUDAN], "market.yaml"),
    ):
        result = lmmcli.price(deals, market=market, scenarios=scenarios, **FEW)
        assert figures(result) == expected and len(result["runs"]) == 1


def test_a_frames_row_is_a_deal():
    row = pd.DataFrame([CAP, BERMUDAN]).iloc[0]
    assert figures(lmmcli.price(row, market=QUOTED, **FEW)) == figures(lmmcli.price(CAP, market=QUOTED, **FEW))


def test_the_result_names_data_as_data():
    first, second = (lmmcli.price(CAP | {"strike": strike}, market=QUOTED, **FEW) for strike in (0.04, 0.05))
    assert [each["file"] for each in first["inputs"]] == ["<deals>", "<market>"]
    assert (first["results"][0]["file"], first["runs"][0]["market"]) == ("<deals>", "<market>")
    assert first["inputs"][0] != second["inputs"][0] and first["inputs"][1] == second["inputs"][1]


def test_a_path_in_a_mapping_starts_at_the_working_directory():
    with pytest.raises(lmmcli.InputError, match=r"<deals>: market: .*absent.yaml.*the working directory"):
        lmmcli.price({"market": "absent.yaml", "deals": [CAP]})


def test_exposure_on_data(desk):
    credit = {"dates": [1, 2], "counterparties": {"A": {"recovery": 0.4, "hazard_rate": 0.02}}}
    deal = CAP | {"counterparty": "A"}
    (expected,) = lmmcli.exposure(small_book(desk, deal), credit=desk.write("c.yaml", credit), **FEW)["netting_sets"]
    (found,) = lmmcli.exposure([deal], market=QUOTED, credit=credit, **FEW)["netting_sets"]
    assert (found["profile"], found["cva"]) == (expected["profile"], expected["cva"])


def test_a_fit_serves_as_its_parameter_file(desk, monkeypatch):
    fit = lmmcli.calibrate(DOUBTFUL, threads=1)
    assert fit["parameter_file"] is None and not list(desk.folder.iterdir())
    assert [message["code"] for message in fit["messages"]] == ["missing-quote"]
    assert lmmcli.calibrate(DOUBTFUL, output="fit.yaml", threads=1)["parameter_file"] == "fit.yaml"
    monkeypatch.delattr(MarketSource, "calibrate")
    expected = lmmcli.price([CAP, BERMUDAN], market="fit.yaml", greeks=True, **FEW)
    for market in (fit, json.loads(json.dumps(fit)), desk.write("fit.json", json.dumps(fit))):
        result = lmmcli.price([CAP, BERMUDAN], market=market, greeks=True, **FEW)
        assert figures(result) == figures(expected) and result["messages"] == expected["messages"]
        assert result["warnings"] == fit["warnings"]


def test_an_edited_fit_warns_and_another_result_is_refused():
    fit = lmmcli.calibrate(QUOTED, threads=1)
    fit["model"]["volatility"]["value"][-1] = 0.3
    result = lmmcli.price(CAP, market=fit, **FEW)
    assert "edited" in result["warnings"][0]
    with pytest.raises(lmmcli.InputError, match="this result holds no market"):
        lmmcli.price(CAP, market=result)


def test_a_fit_saved_as_json_is_not_written_over(desk):
    text = json.dumps(lmmcli.calibrate(QUOTED, threads=1))
    assert lmmcli.calibrate(desk.write("fit.json", text), threads=1)["parameter_file"].endswith("fit.params.yaml")
    assert (desk.folder / "fit.json").read_text("utf-8") == text


def test_simulate_writes_only_if_asked(desk):
    checked = lmmcli.simulate(QUOTED, paths=64, threads=1)
    assert (checked["archive"], checked["bytes"]) == (None, 0) and not list(desk.folder.iterdir())
    written = lmmcli.simulate(QUOTED, deals=[CAP], output="paths.npz", paths=64, threads=1)
    assert written["martingale"] == checked["martingale"]
    assert lmmcli.price(CAP, market=QUOTED, archive="paths.npz", threads=1)["results"][0]["status"] == "ok"


@pytest.mark.parametrize("command", ["price", "exposure"])
def test_an_allowed_warning_is_shown_and_fails_nothing(desk, command):
    run = (command, small_book(desk, CAP, market=DOUBTFUL), "--strict-market", "--paths=4096", "--threads=1")
    assert lmm(*run, "--allow", "few-factors").code == 4
    ran = lmm(*run, "--allow", "few-factors,missing-quote", "--allow", "curve-spike")
    assert ran.code == 0 and re.search(r"^warning: .* has no value.* \[missing-quote\]$", ran.err, re.MULTILINE)


def test_a_deals_warning_ends_with_its_code(desk):
    ran = lmm("price", small_book(desk, CAP | {"currency": "USD"}), "--strict", "--allow=currency-not-checked")
    assert ran.code == 0 and re.search(r"^warning: cap: .* \[currency-not-checked\]$", ran.err, re.MULTILINE)


def test_an_unknown_code_suggests_the_nearest(desk):
    ran = lmm("price", small_book(desk), "--allow", "few-factor")
    assert (ran.code, ran.err) == (2, "error: --allow: 'few-factor' is no warning's code; did you mean few-factors?\n")
    with pytest.raises(lmmcli.InputError, match="no warning's code"):
        lmmcli.exposure([CAP], allow=["bad-value"])


def test_a_shell_completes_codes():
    words = {"_LMM_COMPLETE": "complete_bash", "COMP_WORDS": "lmm price --allow few", "COMP_CWORD": 3}
    ran = finish(start(env=environment(**words)))
    assert ran.out.split() == [code for code in WARNING_CODES if code.startswith("few")] != []


def test_the_package_is_typed_and_does_without_pandas():
    assert (ROOT / "lmmcli" / "py.typed").is_file()
    script = "import lmmcli, sys; lmmcli.price, lmmcli.tables; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], env=environment(), check=True)


def test_markets_given_as_data_keep_their_names_in_the_totals():
    other = QUOTED | {"curve": {"forwards": "3%"}}
    books = [{"market": market, "deals": [CAP | {"id": name}]} for name, market in (("a", QUOTED), ("b", other))]
    (total,) = lmmcli.price(books, only_greeks="delta", group_by=None, tags=None, **FEW)["totals"]
    assert {row["label"].split(": ")[0] for row in total["greeks"]["delta"]} == {
        "<deals[0].market>",
        "<deals[1].market>",
    }


def test_a_fit_whose_keys_were_sorted_is_refused_with_the_cause():
    fit = json.loads(json.dumps(lmmcli.calibrate(QUOTED), sort_keys=True))
    with pytest.raises(lmmcli.InputError, match="keep its keys in their order"):
        lmmcli.price([CAP], market=fit, **FEW)
