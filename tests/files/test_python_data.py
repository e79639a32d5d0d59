"""Mappings, records and DataFrames give what the files that they stand for give."""

import copy
import io
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import lmmcli
from lmmcli import limits
from lmmcli.files.books import Book
from lmmcli.files.inputs import Input
from lmmcli.files.markets import resolve
from lmmcli.files.readers.text import GivenData
from tests.files.samples import entries_of, inputs_of, swaptions_market, table, vols_by_label
from tests.market.markets import dated, plain
from tests.support import flat_market

CAP = {"id": "cap", "type": "cap", "notional": 1e7, "strike": 0.04, "start": 1, "end": 3}


def market_of(data):
    return resolve(Input.read(GivenData.of("market", data)))


def entries(data):
    return Book.read([GivenData.of("deals", data)], {}).entries


def refused(deals, **options):
    with pytest.raises(lmmcli.InputError) as caught:
        lmmcli.price(deals, **{"market": flat_market(), "threads": 1, **options})
    assert all(problem.line is None for problem in caught.value.problems)
    assert "line " not in str(caught.value)
    return caught.value.problems


@pytest.mark.parametrize(
    ("key", "value", "text"),
    [
        ("strike", 1e-05, "0.00001"),
        ("strike", np.float32(0.045), "0.045"),
        ("strike", np.array(0.045), "0.045"),
        ("strike", Decimal("4.5E-2"), "0.045"),
        ("notional", 10_000_000.0, "10000000"),
        ("notional", 1.125, "1.125"),
        ("notional", np.int64(5000), "5000"),
        ("id", 20240319, "20240319"),
        ("id", date(2024, 3, 19), "2024-03-19"),
        ("id", True, "true"),
        ("end", date(2027, 3, 19), "2027-03-19"),
        ("end", datetime(2027, 3, 19), "2027-03-19"),
        ("end", pd.Timestamp("2027-03-19", tz="Asia/Tokyo"), "2027-03-19"),
        ("end", np.datetime64("2027-03-19T00:00:00", "ns"), "2027-03-19"),
    ],
)
def test_a_value_is_its_text(desk, key, value, text):
    (expected,) = entries_of(desk, {"deals": [CAP | {key: text}]}, "deals.yaml")
    deal = CAP | {key: value}
    for data in ({"deals": (deal,)}, [deal], pd.DataFrame({name: [cell] for name, cell in deal.items()})):
        (entry,) = entries(data)
        assert entry.error is None and (entry.id, entry.deal) == (expected.id, expected.deal)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("strike", 4.5, "would be 450%"),
        ("strike", True, "'true' is not a number"),
        ("strike", np.inf, "infinity"),
        ("end", datetime(2027, 3, 19, 11), "no time of day"),
        ("end", timedelta(days=5), "timedelta"),
        ("end", {1, 2}, "set"),
        pytest.param("notional", 10**5000, "too large", id="huge"),
    ],
)
def test_a_bad_value_is_named_by_its_key_and_row(key, value, words):
    (problem,) = refused({"deals": [CAP | {key: value}]})
    assert (problem.file, problem.key) == ("<deals>", ("deals", 0, key)) and words in problem.message
    good, bad = entries([CAP, CAP | {"id": "bad", key: value}])
    assert good.error is None and str(bad.error).startswith("<deals> row 1: ") and words in str(bad.error)
    assert bad.error.problems[0].key[-1] == key


def test_nan_is_a_gap_only_in_a_table():
    assert "NaN" in refused({"deals": [CAP | {"strike": np.nan}]})[0].message
    gaps = {"side": np.nan, "tenor": pd.NaT, "position": None, "description": pd.NA}
    assert entries([CAP | gaps])[0].deal == entries([CAP])[0].deal


def test_a_frame_of_deals_is_its_csv(desk):
    text = (
        "Trade ID,Product,Pay/Rec,Notional (MM),Strike (%),Start,End,exercise.every,Book\n"
        "1001,Cap,,10,4.125,2026-03-19,2028-03-19,,A\n1002,Bermudan,Pay,2.5,4,2026-03-19,2029-03-19,1Y,\n"
    )
    expected = [(entry.id, entry.deal, entry.tags) for entry in entries_of(desk, text)]
    frame = pd.read_csv(io.StringIO(text), parse_dates=["Start", "End"])
    floats = frame.astype({"Trade ID": float, "Strike (%)": "float32"})
    forms = (frame, floats, frame.convert_dtypes(), frame.set_index("Trade ID"), frame.set_axis([7, 3]))
    for data in (*forms, frame.to_dict("records"), {"deals": frame}, {"deals": {"file": frame}}):
        assert [(entry.id, entry.deal, entry.tags) for entry in entries(data)] == expected
    unnamed = frame.drop(columns="Trade ID").set_axis(["a", "b"])
    assert [entry.id for entry in entries(unnamed)] == ["a", "b"]


def test_a_record_may_nest(desk):
    deal = CAP | {"type": "bermudan_swaption", "side": "payer", "exercise": {"dates": [1, 2]}, "book": "A"}
    deal |= {"notional": {1: 1e7, 2: 5e6}, "tags": {"region": "EU"}}
    (expected,) = entries_of(desk, {"deals": [deal]}, "deals.yaml")
    (entry,) = entries([deal | {"exercise": {"dates": np.array([1, 2])}}])
    assert entry.error is None and (entry.deal, entry.tags) == (expected.deal, expected.tags)


LONG = pd.DataFrame({"expiry": ["1Y", "1Y", "2Y", "2Y"], "tenor": ["1Y", "5Y"] * 2, "vol": [100, 95, 90, 85]})


@pytest.mark.parametrize(
    "vols",
    [
        LONG,
        LONG.to_dict("records"),
        LONG.set_index(["expiry", "tenor"]),
        LONG.set_index(["expiry", "tenor"])["vol"],
        LONG.pivot(index="expiry", columns="tenor", values="vol"),
        LONG.pivot(index="tenor", columns="expiry", values="vol"),
        LONG.pivot(index="tenor", columns="expiry", values="vol").rename_axis(index=None),
        pd.DataFrame([[100, 95], [90, 85]], index=["1Y", "2Y"], columns=["1Y", "5Y"]),
        pd.read_csv(io.StringIO(",1Y,5Y\n1Y,100,95\n2Y,90,85\n")),
    ],
)
def test_a_table_of_vols(vols):
    inputs = market_of(swaptions_market({"file": vols}))
    assert vols_by_label(inputs) == {"1Yx1Y": 100, "1Yx5Y": 95, "2Yx1Y": 90, "2Yx5Y": 85} and not inputs.warnings


def test_whole_numbers_label_a_matrix_unless_they_count_its_rows(desk):
    expected = inputs_of(desk, swaptions_market(table(desk, ",1,5\n1,100,95\n2,90,\n")))
    frame = pd.DataFrame([[100, 95], [90, np.nan]], index=[1, 2], columns=[1, 5])
    assert market_of(swaptions_market({"file": frame})).data == expected.data
    with pytest.raises(lmmcli.InputError, match="name it, or the index"):
        market_of(swaptions_market({"file": frame.reset_index(drop=True)}))


def test_a_matrix_for_each_offset(desk):
    frames = {
        offset: pd.DataFrame({"1Y": [vol], "2Y": [vol - 1]}, index=["1Y"])
        for offset, vol in (("ATM", 100), ("-50bp", 104))
    }
    names = {offset: desk.write(f"{offset}.csv", frame.to_csv()).name for offset, frame in frames.items()}
    expected = inputs_of(desk, swaptions_market({"files": names}))
    assert market_of(swaptions_market({"files": frames})).data == expected.data


def test_fixings_by_an_index_of_dates():
    rates = pd.Series([0.053, 0.0531], index=pd.to_datetime(["2024-03-14", "2024-03-15"]), dtype="float32")
    expected = market_of(dated(fixings={"2024-03-14": "0.053", "2024-03-15": "0.0531"})).market.fixings.rates
    for fixings in (rates, {"file": rates}, {"file": rates.to_frame("rate")}):
        assert market_of(dated(fixings=fixings)).market.fixings.rates == expected


def test_a_fault_in_a_markets_table_names_its_row():
    curve = {"file": [{"time": 1, "zero_rate": 0.04}, {"time": 5, "zero_rate": "soon"}]}
    (problem,) = refused([CAP], market=plain() | {"curve": curve})
    assert problem.file == "<market.curve.file> row 1" and "'soon' is not a number" in problem.message


def test_what_is_no_table_or_mapping_is_refused():
    assert '{"file": frame}' in refused([CAP], market=plain() | {"curve": LONG})[0].message
    assert refused([CAP], market=5)[0].file == "<market>"
    assert "list of records" in refused(5)[0].message
    assert refused([CAP], market=plain() | {"curve": {"file": [[1, 2]]}})[0].file == "<market.curve.file> row 0"
    assert "repeated" in refused([CAP], market=plain() | {"curve": {"zero_rates": {1: 0.04, "1": 0.05}}})[0].message


def test_tags_that_are_no_mapping_are_refused():
    assert refused([CAP | {"tags": "EU", "book": "A"}])[0].key == ("deals", 0, "tags")


def test_twins_are_named_by_their_places():
    assert "on row 0 has the id cap" in str(entries([CAP, CAP])[1].error)
    assert "at deals[0] has the id cap" in str(entries({"deals": [CAP, CAP]})[1].error)


def test_data_that_contains_itself_is_refused():
    deal = dict(CAP)
    deal["exercise"] = [deal, deal]
    for deals in ([deal], {"deals": [deal]}):
        (problem,) = refused(deals)
        assert problem.code == "past-limit" and "contains itself" in problem.message


@pytest.mark.parametrize(
    ("limit", "deals"),
    [
        ("YAML_NODES", {"deals": [CAP] * 20}),
        ("FILE_BYTES", [CAP | {"description": "x" * 100}]),
        ("TABLE_CELLS", [CAP] * 20),
        ("TABLE_CELLS", pd.DataFrame([CAP] * 20)),
        ("DEALS", [CAP] * 51),
    ],
)
def test_the_limits_hold(monkeypatch, limit, deals):
    monkeypatch.setattr(limits, limit, 50)
    assert [problem.code for problem in refused(deals)] == ["past-limit"]


def test_the_callers_data_is_not_changed():
    market = swaptions_market({"file": LONG.to_dict("records")})
    deals = [CAP | {"book": "A", "tags": {"region": "EU"}}]
    before = copy.deepcopy((market, deals))
    market_of(market)
    entries(deals)
    assert (market, deals) == before
