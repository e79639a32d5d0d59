"""Which smiles are left out, on cubes that are made here from SABR's normal formula and then spoilt."""

import numpy as np
import pytest
import yaml

from lmmcli.calibration import fit
from lmmcli.calibration.diagnostics.left_out import unsound_smile_notes, unsound_smile_warnings
from lmmcli.calibration.quotes import screening
from lmmcli.formulas.vol_convention import BLACK, NORMAL
from lmmcli.market.vols.caplets import Caplets
from lmmcli.report.calibrate.sheets import fit_sheets
from lmmcli.report.sheet import View
from tests.market.markets import calibrated, read, refusal
from tests.support import SNAPSHOTS, needs_snapshots

OFFSETS = np.array([-0.02, -0.01, -0.005, 0.0, 0.005, 0.01, 0.02])
EXPIRIES = (1, 2, 3, 4, 5, 7, 10)
TENORS = (1, 2, 3, 5, 7, 10)
FORWARD, VOL = 0.04, 0.009
REAL = [(2, 2), (2, 7), (5, 5), (10, 3)]


def sabr(vol_of_vol, rho=0.25):
    z = -vol_of_vol * (OFFSETS + 1e-9) / VOL
    return VOL * z / np.log((np.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))


def sound_cube():
    return {(expiry, tenor): sabr(0.5 / expiry**0.35) for expiry in EXPIRIES for tenor in TENORS}


def steep_cube():
    """One vol of vol at every expiry, which at the long ones is past what the formula can bear."""
    return {node: sabr(1.2, rho=0.5) for node in sound_cube()}


def market(cube, convention=NORMAL, end=20):
    vols = {}
    for (expiry, tenor), smile in cube.items():
        deviations = NORMAL.restated(smile * np.sqrt(expiry), FORWARD, FORWARD + OFFSETS, convention)
        vols.setdefault(expiry, {})[tenor] = [
            None if np.isnan(vol) else vol for vol in (deviations / np.sqrt(expiry)).tolist()
        ]
    return {
        "grid": {"tenor": "1Y", "end": end},
        "curve": {"forwards": FORWARD},
        "volatilities": {"swaptions": {"type": convention.type, "smile": {"offsets": OFFSETS.tolist(), "vols": vols}}},
        "model": {"factors": 1},
    }


def faults(desk, cube, convention=NORMAL):
    screened = screening.swaptions(read(desk, market(cube, convention)).market)
    return {(int(smile.name.expiry), int(smile.name.tenor[:-1])): smile.fault for smile in screened.unsound_smiles}


@pytest.mark.parametrize("convention", [NORMAL, BLACK])
@pytest.mark.parametrize(
    "spoilt",
    [[], [(3, 5)], [(1, 5)], [(3, 2), (3, 5)], [(3, 2), (3, 3)], [(3, tenor) for tenor in TENORS]],
    ids=["none", "one", "at an edge", "either side of a sound one", "side by side", "a whole expiry"],
)
def test_a_flat_smile_among_curved_ones_is_odd(desk, spoilt, convention):
    cube = sound_cube() | dict.fromkeys(spoilt, np.full(len(OFFSETS), VOL))
    assert faults(desk, cube, convention) == dict.fromkeys(spoilt, "odd")


@pytest.mark.parametrize("slip", [0.0, 0.01])
def test_a_vol_of_next_to_nothing_is_found_even_in_a_corner(desk, slip):
    cube = sound_cube()
    cube[1, 1][:2] *= slip
    assert faults(desk, cube) == {(1, 1): "hollow"}


def test_a_fit_that_has_no_sound_smile_names_the_unsound(desk):
    given = market({(10, 5): sabr(1.2, rho=0.5)}) | {"model": {"stochastic_volatility": {}}}
    assert "unlike swaption 10x5Y" in refusal(desk, given).message


def test_a_skew_that_turns_steadily_with_the_tenor_is_not_odd(desk):
    cube = {(expiry, tenor): sabr(0.4, -0.7 if tenor == 1 else 0.05 * tenor) for expiry, tenor in sound_cube()}
    assert not faults(desk, cube)


def test_filler_around_a_few_real_smiles_is_left_out_and_they_are_kept(desk):
    cube = steep_cube() | {node: sound_cube()[node] for node in REAL}
    found = faults(desk, cube)
    assert set(cube) - set(found) == set(REAL) and set(found.values()) == {"arbitrage", "filler"}


def test_arbitrages_alone_or_with_one_odd_smile_do_not_condemn_a_cube(desk):
    with_arbitrage = faults(desk, steep_cube())
    assert set(with_arbitrage.values()) == {"arbitrage"} and (2, 2) not in with_arbitrage
    assert faults(desk, steep_cube() | {(2, 2): sabr(0.3)}) == with_arbitrage | {(2, 2): "odd"}


def test_a_few_flat_smiles_and_one_arbitrage_do_not_condemn_a_cube(desk):
    flat = [(1, 5), (2, 2), (3, 7)]
    cube = sound_cube() | dict.fromkeys(flat, np.full(len(OFFSETS), VOL)) | {(10, 5): sabr(1.2, rho=0.5)}
    assert faults(desk, cube) == dict.fromkeys(flat, "odd") | {(10, 5): "arbitrage"}


def test_every_smile_left_out_is_named_within_eighty_columns(desk):
    cube = steep_cube() | {node: sound_cube()[node] for node in REAL}
    screened = read(desk, market(cube, end=15)).market
    messages = [*map(str, unsound_smile_warnings(screened)), *unsound_smile_notes(screened)]
    words = " ".join(messages).replace(",", " ").split()
    assert {(expiry, tenor) for expiry, tenor in cube if f"{expiry}x{tenor}Y" not in words} == set(REAL)
    assert max(len(f"warning: {line}") for message in messages[:2] for line in message.split("\n")) <= 80


@pytest.mark.parametrize("head", [{}, {"calibration": {"instruments": "deal"}}])
def test_a_black_price_takes_an_unsound_smiles_shape_from_its_neighbours(desk, head):
    cube = sound_cube()
    spoilt = cube | {(3, 5): np.full(len(OFFSETS), VOL)}
    deal = {"type": "swaption", "side": "payer", "notional": 1e4, "strike": 0.06, "start": 3, "end": 8}
    (row,) = desk.price(market(spoilt), deal, head=head, paths=2**13)
    assert row["market_vol"] == pytest.approx(cube[3, 5][-1], rel=1e-6)
    if head:
        assert row["price"] == pytest.approx(row["black_price"], rel=0.01, abs=4 * row["std_error"])


def test_a_caps_black_price_does_too(desk):
    smile = sabr(0.3).tolist()
    vols = {2: smile, 3: [*smile[:-1], 3 * smile[-1]], 4: smile}
    caps = {"type": "normal", "strikes": (FORWARD + OFFSETS).tolist(), "vols": vols}
    given = market({}, end=4) | {"volatilities": {"caps": caps}}
    (row,) = desk.price(given, {"type": "cap", "notional": 1e4, "strike": 0.06, "start": 1, "end": 3}, paths=256)
    assert row["market_vol"] == pytest.approx(smile[-1], rel=1e-6)


def test_a_flat_vol_comes_back_at_every_strike_and_level_on_a_steep_curve():
    caplets = Caplets(np.linspace(-0.002, 0.014, 18), np.full(18, 0.5), np.arange(1, 19) / 2)
    strikes, vols = (
        values.reshape(-1, 1) for values in np.meshgrid(np.linspace(0, 0.012, 40), np.arange(20, 90) / 1e4)
    )
    prices = caplets.prices(strikes, vols, NORMAL).sum(axis=1)
    assert caplets.flat_vol(prices, strikes, NORMAL, 1.0) == pytest.approx(vols[:, 0], rel=1e-8)


def test_an_odd_smile_changes_no_fit(desk):
    cube = sound_cube()
    spoilt = calibrated(desk, market(cube | {(3, 5): sabr(0.8)}))
    without = calibrated(desk, market(cube | {(3, 5): np.where(OFFSETS == 0, sabr(0.8), np.nan)}))
    assert spoilt.model == without.model and str(spoilt.warnings[0]).split()[-2:] == ["remove:", "3x5Y"]


def test_the_table_of_errors_is_of_the_smiles_that_count(desk):
    cube = steep_cube() | {node: sound_cube()[node] for node in REAL}
    sheets = fit_sheets(desk.calibrate(market(cube)), View())
    (sheet,) = (sheet for sheet in sheets if sheet.title.startswith("Swaption smile errors"))
    assert [row[0] for row in sheet.rows] == [f"{expiry}x{tenor}Y" for expiry, tenor in REAL]
    highest_strike = [float(row[-1].lstrip("*")) for row in sheet.rows]
    assert float(sheet.footers[0][-1]) == pytest.approx(np.mean(highest_strike), abs=0.1)


@needs_snapshots
def test_the_eur_cube_is_fitted_to_its_few_real_smiles(desk):
    """Its SOURCE.md counts 141 smiles, of which 47 have an arbitrage and about 129 look like filler."""
    inputs = read(desk, eur_cube())
    calibration = fit.calibrate(inputs.market, inputs.spec)
    arbitrage, filler = map(str, calibration.warnings)
    assert "47 swaption smiles" in arbitrage and "25Yx5Y" in arbitrage and "5Yx6Y" in filler
    live = [quote for quote in calibration.quotes if quote.role == "smile" and quote.weight]
    assert 8 <= len({(quote.name.expiry, quote.name.tenor) for quote in live}) <= 141 - 129
    assert np.sqrt(np.mean([quote.error**2 for quote in live])) < 1.4e-4
    assert (
        min(calibration.model.dynamics.skew.values) > 0
    )  # as every one of those smiles is, with no zigzag between them


def eur_cube():
    folder = SNAPSHOTS / "eur-2023-01-31-cube"
    given = yaml.safe_load((folder / "market.yaml").read_text().replace("file: ", f"file: {folder}/"))
    return given | {"model": {"stochastic_volatility": {}}}
