import json
import os
import tracemalloc

import numpy as np
import pytest

import lmmcli
from lmmcli import InputError, LmmError
from lmmcli.pipeline.monitor import Monitor, watched
from tests.cli.running import BERMUDAN, CAP, QUOTED, small_book
from tests.support import ROOT, flat_market, within

DATA = ROOT / "tests/data"


def dated(index, **more):
    market = flat_market(end="4Y", factors=2, correlation={"type": "exponential", "beta": 0.1})
    return {"valuation_date": "2025-06-16", "index": index, **market, **more}


MARKETS = {
    "lagged": dated("EURIBOR-3M"),
    "overnight": dated("SOFR"),
    "two curves": dated("EURIBOR-3M", discount_curve={"zero_rates": "3%"}),
}


def both_ways(book, market, deals=(), paths=300, **settings):
    archive = lmmcli.simulate(market, deals=deals, paths=paths, **settings)["archive"]
    direct = lmmcli.price(book, paths=paths, training_paths=1024, **settings)["results"]
    return zip(lmmcli.price(book, archive=archive, training_paths=1024)["results"], direct, strict=True)


def assert_equal(replayed, direct):
    for key in ("price", "std_error"):
        assert replayed[key] == pytest.approx(direct[key], rel=1e-9)


@pytest.mark.parametrize(
    "settings", [{}, {"measure": "terminal"}, {"substeps": 3, "generator": "antithetic", "seed": 0}], ids=str
)
def test_an_archive_gives_the_digits_of_a_direct_run(desk, settings):
    off_grid = {"start": 0.7, "end": 2.7}
    book = small_book(desk, CAP | off_grid, BERMUDAN | off_grid, CAP | {"id": "on the grid"})
    for replayed, direct in both_ways(book, desk.folder / "market.yaml", book, **settings):
        assert_equal(replayed, direct)


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize("name", MARKETS)
def test_deals_on_the_grid_need_not_be_named(desk, name, measure):
    dates = {"start": "1Y", "end": "3Y"}
    book = small_book(desk, CAP | dates, BERMUDAN | dates | {"exercise": {"every": "1Y"}}, market=MARKETS[name])
    for replayed, direct in both_ways(book, desk.folder / "market.yaml", measure=measure):
        assert_equal(replayed, direct)


@pytest.mark.parametrize("name", MARKETS)
def test_other_dates_in_a_period_move_a_price_by_less_than_its_error(desk, name):
    """A direct run bridges to a deal's own dates alone, while an archive's path passes through all of its dates."""
    dates = {"start": "2026-02-11", "end": "2028-08-11"}
    book = small_book(desk, CAP | dates, BERMUDAN | dates, market=MARKETS[name])
    for replayed, direct in both_ways(book, desk.folder / "market.yaml", book):
        within(replayed, direct["price"], errors=1)


def test_two_currencies(desk):
    """Their draws depend on the last date, so only a deal that lasts as long as the archive has the same paths."""
    book = desk.examples() / "configs/fx.yaml"
    *shorter, whole = both_ways(book, desk.folder / "market_data/fx.yaml", book, paths=1024)
    assert_equal(*whole)
    for replayed, direct in shorter:
        within(replayed, direct["price"], direct["std_error"])


def test_rates_that_exploded_are_still_named_when_replayed(desk):
    book = small_book(desk, CAP | {"end": 20}, market=flat_market(end=20, tenor="1Y", rate=0.1, vol=1))
    ((replayed, direct),) = both_ways(book, desk.folder / "market.yaml")
    assert all("exploded" in row["warnings"][0] for row in (replayed, direct))


def test_paths_that_miss_the_curve_are_warned_of(desk):
    wild = desk.write("wild.yaml", flat_market(end=20, tenor="1Y", rate=0.1, vol=2))
    assert "miss the curve" in lmmcli.simulate(wild, paths=256, measure="terminal")["warnings"][0]
    assert lmmcli.simulate(desk.write("tame.yaml", QUOTED), paths=256, measure="terminal")["warnings"] == []


def test_numpy_opens_the_arrays_of_the_contract(desk):
    result = lmmcli.simulate(desk.write("market.yaml", QUOTED), paths=50, seed=7)
    with np.load(desk.folder / "market.npz", allow_pickle=False) as archive:
        times, grid, forwards, numeraire = (archive[key] for key in ("times", "grid", "forwards", "numeraire"))
        meta = json.loads(str(archive["meta"]))
    assert times.tolist() == grid.tolist() == [0, 0.5, 1, 1.5, 2, 2.5, 3] and forwards.shape == (50, 7, 6)
    assert forwards[:, 0] == pytest.approx(0.04) and len(np.unique(forwards[:, 1, 1])) == 50
    for rate in range(6):
        assert np.all(forwards[:, rate:, rate] == forwards[:, rate, rate, None])
    assert numeraire[:, 0] == pytest.approx(1)
    assert numeraire[:, 1:] == pytest.approx(np.cumprod(1 + 0.5 * forwards[:, -1], axis=1))
    assert meta.items() >= {"format": 1, "seed": 7, "measure": "spot", "scheme": "predictor_corrector"}.items()
    assert meta["parameters"]["model"]["factors"] == 2
    assert 0 < os.path.getsize(result["archive"]) - result["bytes"] < 10_000


def test_the_size_is_said_first_and_memory_stays_flat(desk):
    market, said = desk.write("market.yaml", flat_market(end=3)), []
    lmmcli.simulate(market, paths=16, output=os.devnull)
    tracemalloc.start()
    try:
        with watched(Monitor(say=lambda level, message: said.append((message, os.listdir(desk.folder))))):
            size = lmmcli.simulate(market, paths=2**17, threads=1, output=os.devnull)["bytes"]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < size / 8 and said[-1][0].endswith(f"{size / 1e6:.1f} MB")


def test_an_archive_too_large_for_the_disk_is_refused_at_once(desk):
    with pytest.raises(LmmError, match="use fewer --paths"):
        lmmcli.simulate(desk.write("market.yaml", flat_market(end=50)), paths=2**30)
    assert os.listdir(desk.folder) == ["market.yaml"]


@pytest.fixture
def written(desk):
    book = small_book(desk, CAP)
    lmmcli.simulate(desk.folder / "market.yaml", paths=32)
    return book, desk.folder / "market.npz"


def resaved(path, save=np.savez, **changes):
    with np.load(path) as archive:
        arrays = {name: changes.get(name, lambda same: same)(array) for name, array in archive.items()}
    save(path, **{name: array for name, array in arrays.items() if array is not None})


def flipped(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def meta_with(**keys):
    return lambda path: resaved(path, meta=lambda meta: np.array(json.dumps(json.loads(str(meta)) | keys)))


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (flipped, "fails its checksum"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: np.savez(path, x=np.ones(3)), "not one of lmm's"),
        (lambda path: resaved(path, np.savez_compressed), "compressed"),
        (lambda path: resaved(path, meta=lambda _: np.array([{}], dtype=object)), "damaged"),
        (lambda path: resaved(path, forwards=lambda array: array[:16]), "wrong shape"),
        (lambda path: resaved(path, forwards=lambda array: array.astype("f4")), "damaged"),
        (lambda path: resaved(path, forwards=lambda array: array * np.nan), "not finite"),
        (lambda path: resaved(path, stub=lambda _: None), "missing"),
        (lambda path: resaved(path, times=lambda array: array[::-1]), "do not rise"),
        (meta_with(format=4), "has format 4"),
        (meta_with(paths=-1), "damaged"),
        (meta_with(parameters=5), "damaged"),
    ],
)
def test_a_damaged_archive_is_refused(written, damage, said):
    book, archive = written
    damage(archive)
    with pytest.raises(InputError, match=f"market.npz: .*{said}"):
        lmmcli.price(book, archive=archive)


def test_an_archive_of_other_inputs_is_refused(desk, written):
    book, archive = written
    with pytest.raises(InputError, match="written with seed 1; leave out --seed"):
        lmmcli.price(book, archive=archive, seed=2)
    with pytest.raises(InputError, match="belongs to another market"):
        lmmcli.price(book, archive=archive, market=desk.write("other.yaml", flat_market()))
    with pytest.raises(InputError, match="belongs to other parameters"):
        lmmcli.price(small_book(desk, name="own.yaml", model={"factors": 1}), archive=archive)
    stored = desk.folder / lmmcli.calibrate(desk.folder / "market.yaml")["parameter_file"]
    assert lmmcli.price(book, archive=archive)["totals"]
    stored.write_text(stored.read_text().replace("beta: 0.1", "beta: 0.2", 1))
    with pytest.raises(InputError, match="belongs to other parameters"):
        lmmcli.price(book, archive=archive)


def test_a_deal_whose_dates_are_lacking_fails_alone(desk, written):
    book = small_book(desk, CAP, CAP | {"id": "odd", "start": 0.7, "end": 2.7})
    good, bad = lmmcli.price(book, archive=written[1])["results"]
    assert good["status"] == "ok" and "lacks this deal's date 0.7" in bad["error"] and "--deals" in bad["error"]


def test_a_bad_deal_does_not_stop_the_archive_of_the_rest(desk):
    book = small_book(desk, CAP | {"start": 0.7, "end": 2.7}, CAP | {"id": "long", "end": 30})
    result = lmmcli.simulate(desk.folder / "market.yaml", deals=book, paths=32)
    assert len(result["warnings"]) == 1 and "grid.end" in result["warnings"][0]
    assert [row["status"] for row in lmmcli.price(book, archive=result["archive"])["results"]] == ["ok", "error"]


def test_an_archive_replaced_mid_run_gives_no_price(written):
    book, archive = written

    def replace(level, message):
        if message.startswith("pricing"):
            with watched(Monitor()):
                lmmcli.simulate(archive.with_suffix(".yaml"), paths=32, seed=2)

    with watched(Monitor(say=replace)), pytest.raises(LmmError, match="replaced while"):
        lmmcli.price(book, archive=archive)


@pytest.mark.parametrize("named_by", ["parameters", "market"])
def test_format_1_in_one_currency_stays_readable(desk, named_by, monkeypatch):
    """The price is that of the archive's own arrays, with no calibration."""
    monkeypatch.setattr("lmmcli.pipeline.market_source.MarketSource.calibrate", None)
    market = DATA / "one_currency.yaml" if named_by == "parameters" else desk.write("market.yaml", QUOTED)
    book = desk.write("deals.yaml", {"deals": [CAP]})
    (row,) = lmmcli.price(book, market=market, archive=DATA / "one_currency.npz")["results"]
    with np.load(DATA / "one_currency.npz") as archive:
        paid = 5000 * np.maximum(archive["forwards"][:, -1, 2:] - 0.04, 0) / archive["numeraire"][:, 3:]
    assert row["price"] == pytest.approx(paid.sum(axis=1).mean())


def test_format_1_in_two_currencies_stays_readable(desk):
    option = {"type": "fx_option", "option": "call", "notional": 1, "strike": 95, "expiry": 2}
    book = desk.write("deals.yaml", {"deals": [option]})
    (row,) = lmmcli.price(book, market=DATA / "two_currencies.yaml", archive=DATA / "two_currencies.npz")["results"]
    with np.load(DATA / "two_currencies.npz") as archive:
        paid = np.maximum(archive["exchange_rate"][:, 2] - 95, 0) / archive["numeraire"][:, 2]
    assert row["price"] == pytest.approx(paid.mean())
