"""Whether the model prices the options in a deal as the market's vols do, each at its own strike.

`deal_options.py` lists the options, and `smile_tables.py` has both sets of vols. Where they are the very options that
the market quotes, their simulated price is held to the Black one. Otherwise the model's formula prices them, so that
an error of replication, or of a strike that only stands for a sum of fixings, is the same on both sides.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.calibration.calibrated import CrossCurrencyModel, PricingModel, two_currencies
from lmmcli.calibration.fitting.methods import fits_volatility
from lmmcli.calibration.quotes.baskets import strikes_of
from lmmcli.errors import Message
from lmmcli.formulas.black import bachelier, density, out_of_the_money
from lmmcli.formulas.convexity import Replication
from lmmcli.pricing.checks.deal_options import Strip, strips_of
from lmmcli.pricing.checks.smile_tables import MOST_SKEW, Vols, ratio, swap_rate_table
from lmmcli.pricing.closed_forms import BlackValue, quoted_vols
from lmmcli.pricing.valuation import Valuation
from lmmcli.products.closed_form_terms import CapletTerms, FxOptionTerms, SwaptionTerms
from lmmcli.products.payoff import ForwardPath
from lmmcli.products.product import Product
from lmmcli.simulation.blocks import Estimate

VOL_TOLERANCE = 0.05
"""The share of a vol that interpolating the quotes and the swaption formula's bias can explain.
A digital is also allowed a slope of the smile that changes the vol by this share over a standard deviation."""

MATERIAL = 0.03
MATERIAL_AT_THE_MONEY = 0.005
"""A miss is worth a warning only above these shares of the deal's size, and of its options' value at the money."""

MATERIAL_RATE = 1e-4
"""A miss in options that are only a part of their deal also matters above this much a year on its notional."""

_NODES = np.polynomial.legendre.leggauss(16)
_SPREAD = np.array([-0.25, 0.25])  # a digital is priced as a spread between these many deviations from its strike


@dataclass(frozen=True, eq=False)
class _Comparison:
    """What some options are worth today, to whoever is long them."""

    strip: Strip
    quoted: float
    market: float
    model: float
    lowest: float  # the prices between which the model agrees with the market
    highest: float
    at_the_money: float
    holders_miss: float  # the model's value less the market's, to the deal's holder
    dearest: int  # the option that is missed by most

    @property
    def miss(self) -> float:
        return abs(self.model - self.market)

    def is_outside(self, noise: float = 0.0) -> bool:
        return not self.lowest - noise <= self.model <= self.highest + noise


def against_market_vols(
    product: Product, valuation: Valuation, black: BlackValue, calibrated: PricingModel, noise: float
) -> list[Message]:
    """A warning where the deal's options are mispriced. A simulated price may stray by `noise` standard errors."""
    form = product.closed_form
    if isinstance(form, SwaptionTerms) and black.source == "market":
        return _check_europeans(product, form, valuation, calibrated, noise)
    comparisons = [_compare(strip) for strip in strips_of(product, valuation, calibrated)]
    if isinstance(form, CapletTerms | FxOptionTerms) and comparisons and black.source == "market":
        return _check_price(comparisons[0], valuation, black.price or 0.0, calibrated, noise)
    return _check_parts(comparisons, valuation, calibrated)


def _payoffs(strip: Strip) -> tuple[Vols, Floats, Floats]:
    """Each option's undiscounted time value; and the least and the most that agree with the market."""
    forwards = strip.forwards[:, None]
    root_times = np.sqrt(strip.times)[:, None]
    widths = strip.table.deviations(strip.times)

    def options(strikes: Floats, signs: Floats | None = None) -> Floats:
        vols = Vols(*strip.table.at(strip.times, strikes - forwards))
        least = np.minimum(vols.market, vols.skewed) * (1 - VOL_TOLERANCE)
        most = np.maximum(vols.market, vols.skewed) * (1 + VOL_TOLERANCE)
        signs = out_of_the_money(forwards, strikes) if signs is None else signs
        return bachelier(forwards, strikes, np.array([*vols, least, most]) * root_times, signs)

    if strip.shape == "jump":
        side = _side(strip)
        prices = options(strip.strikes[:, None] + widths[:, None] * _SPREAD, np.array(side))[:4]
        values = Vols(*(-side * np.diff(prices)[:, :, 0] / (widths * np.ptp(_SPREAD))))
        vols = Vols(*strip.table.at(strip.times, strip.strikes[:, None] - forwards))
        d = np.abs(strip.strikes - strip.forwards) / np.maximum(vols.market * root_times, 1e-12)[:, 0]
        allowed = VOL_TOLERANCE * density(d) * (d + 1)
        return (
            values,
            np.minimum(values.market, values.skewed) - allowed,
            np.maximum(values.market, values.skewed) + allowed,
        )
    if strip.slopes is None:
        prices = options(strip.strikes[:, None])[:, :, 0]
    else:
        replication = Replication(options, strip.forwards, strip.slopes, widths, _NODES)
        prices = replication.convexities if strip.shape == "slope" else replication.out_of_the_money(strip.strikes)
    return Vols(*prices[:4]), prices[4:].min(axis=0), prices[4:].max(axis=0)


def _side(strip: Strip) -> float:
    """Minus one for digitals that are priced as puts, as their strikes lie below the forwards on the whole."""
    return 1.0 if strip.shape != "jump" or np.abs(strip.sizes) @ (strip.strikes - strip.forwards) >= 0 else -1.0


def _compare(strip: Strip) -> _Comparison:
    values, lowest, highest = _payoffs(strip)
    sizes = np.abs(strip.sizes)
    misses = values.model - values.market
    at_the_money = {
        "kink": density(0.0) * strip.table.deviations(strip.times),
        "jump": np.full(len(sizes), 0.5),
        "slope": np.abs(values.market),
    }
    return _Comparison(
        strip=strip,
        quoted=float(sizes @ values.quoted),
        market=float(sizes @ values.market),
        model=float(sizes @ values.model),
        lowest=float(sizes @ lowest),
        highest=float(sizes @ highest),
        at_the_money=float(sizes @ at_the_money[strip.shape]),
        holders_miss=float(strip.sizes @ misses) * _side(strip),
        dearest=int(np.abs(sizes * misses).argmax()),
    )


def _check_parts(comparisons: list[_Comparison], valuation: Valuation, calibrated: PricingModel) -> list[Message]:
    """Misses that offset each other, as those of a narrow collar do, leave the deal's price right."""
    missed = [each for each in comparisons if each.is_outside()]
    if not missed:
        return []
    worst = max(missed, key=lambda each: each.miss)
    strip = worst.strip
    material = MATERIAL * valuation.size
    if strip.annuity:
        material = min(material, MATERIAL_RATE * strip.annuity)
    material = max(material, MATERIAL_AT_THE_MONEY * worst.at_the_money)
    net_miss = sum(each.holders_miss for each in comparisons)
    if min(sum(each.miss for each in missed), abs(net_miss)) <= material:
        return []
    strike = strip.strikes[worst.dearest]
    at_strike = f"{strike:.4g}" if strip.currency is None else f"{strike:.2%}"
    name = {
        "kink": f"the time value of its {strip.name}, struck near {at_strike},",
        "jump": f"the digitals of its {strip.name}, struck near {at_strike},",
        "slope": f"the convexity of its {strip.name}",
    }[strip.shape]
    remedy = _remedy(strip, worst.dearest, calibrated)
    return [
        Message(
            "market-vols-missed", f"the model prices {name} {_compared(worst.model, worst.market, strip)}; {remedy}"
        )
    ]


def _check_price(
    options: _Comparison, valuation: Valuation, black_price: float, calibrated: PricingModel, noise: float
) -> list[Message]:
    """Check a deal that is nothing but its options. The table gives only the band around its Black price."""
    strip = options.strip
    # A digital on the far side of its strike is worth its payout less the digital that the table priced.
    direction = np.sign(strip.sizes.sum()) * _side(strip)
    market = black_price + direction * (options.market - options.quoted)
    price = float(valuation.price.value)
    miss = direction * (price - market)
    is_outside = replace(options, model=options.market + miss).is_outside(noise * float(valuation.price.error))
    if not is_outside or abs(miss) <= max(MATERIAL * abs(market), MATERIAL_AT_THE_MONEY * options.at_the_money):
        return []
    name = "this option" if strip.currency is None else "its digitals" if strip.shape == "jump" else "its caplets"
    text = f"the model prices {name} {_compared(price, market, strip)}; {_remedy(strip, options.dearest, calibrated)}"
    return [Message("market-vols-missed", text)]


def _check_europeans(
    product: Product, form: SwaptionTerms, valuation: Valuation, calibrated: PricingModel, noise: float
) -> list[Message]:
    """Check each European's simulated price against its own quoted vol. The table gives only the band around it."""
    currency = calibrated.domestic
    curves = currency.market.curves
    quotes = currency.market.quotes.swaptions
    assert quotes is not None
    times = form.swaps.times
    forwards, annuities, strikes = strikes_of(form, curves)
    if form.cash_annuity is not None:
        annuities = form.cash_annuity.values(ForwardPath(curves))[:, 0]
    deviations = quoted_vols(form, currency) * np.sqrt(times)

    def prices(vol_multiples: Floats | float, strikes: Floats = strikes) -> Floats:
        price = partial(quotes.convention.price, forwards, strikes, vol_multiples * deviations)
        return np.asarray(annuities * sum(map(price, form.signs)))

    simulated = _simulated_europeans(product, valuation)
    table = swap_rate_table(currency, float(form.tenors[simulated.value.argmax()]))
    if table is None:  # no quote ends within the grid
        return []
    vols = Vols(*table.at(times, (strikes - forwards)[:, None])[:, :, 0])
    multiples = ratio(np.array([vols.market, vols.skewed]), vols.quoted)
    market_prices = prices(multiples[0])
    lowest = prices(multiples.min(axis=0) - VOL_TOLERANCE) - noise * simulated.error
    highest = prices(multiples.max(axis=0) + VOL_TOLERANCE) + noise * simulated.error
    material = max(MATERIAL * market_prices.max(), MATERIAL_AT_THE_MONEY * prices(1.0, forwards).max())
    misses = np.abs(simulated.value - market_prices)
    # A European far cheaper than the dearest says little of a callable's price.
    dearer = np.maximum(simulated.value, market_prices)
    matters = (dearer >= dearer.max() / 2) & (misses > material)
    mispriced = matters & ((simulated.value < lowest) | (simulated.value > highest))
    if not mispriced.any():
        return []
    worst = int(np.where(mispriced, misses, 0.0).argmax())
    right = product.exercise_right
    name = f"its European of {right.labels[worst]}" if right else "this swaption"
    strip = Strip(name, "kink", table, currency, times, forwards, strikes, sizes=annuities, annuity=0.0)
    comparison = _compared(float(simulated.value[worst]), float(market_prices[worst]), strip)
    own_fit = "fit to the deal's own Europeans, with `calibration: {instruments: deal}`"
    return [
        Message(
            "market-vols-missed", f"the model prices {name} {comparison}; {_remedy(strip, worst, calibrated, own_fit)}"
        )
    ]


def _simulated_europeans(product: Product, valuation: Valuation) -> Estimate:
    """The value to its owner of the European of each exercise date."""
    if product.exercise_right is None or valuation.one_date is None:
        return Estimate(valuation.price.means[:, None], valuation.price.paths)
    means = valuation.one_date.means
    return Estimate(product.exercise_right.owner * (means[:, :-1] - means[:, -1:]), valuation.price.paths)


def _compared(model_price: float, market_price: float, strip: Strip) -> str:
    where = "across all strikes" if strip.shape == "slope" else "at its strike"
    return f"at {model_price:,.6g}, where the market's vols {where} give {market_price:,.6g}"


def _remedy(strip: Strip, option: int, calibrated: PricingModel, own_fit: str | None = None) -> str:
    """What the user can do about the miss. `option` is the place of the option that is missed by most."""
    table = strip.table
    times = strip.times[[option]]
    offset = strip.strikes[option] - strip.forwards[option]
    vols = Vols(*table.at(times, np.array([[offset, 0.0]]))[:, 0])  # at the strike, and at the money
    is_away = strip.shape != "kink" or abs(offset) > table.deviations(times)[0] / 10
    is_smile_missed = table.has_smile and is_away
    misses = ratio(vols.model, vols.market)
    is_skew_spent = vols.market[0] == 0 or abs(misses[0] - misses[1]) > MOST_SKEW
    is_skew_to_blame = is_skew_spent if strip.shape == "kink" else abs(misses[1] - 1) < VOL_TOLERANCE
    currency = strip.currency
    if currency is None:
        if two_currencies(calibrated).spec.vols is not None:
            return "`fx.volatility` is given and not fitted, so leave it out, or check the quotes"
        if is_smile_missed:
            return (
                "the exchange rate's model has one skew and cannot follow the market's smile, so price this deal on a "
                "market that has the vols of its strike in `fx.quotes` and no `fx.smile`"
            )
        return "the quotes have no smile or no expiry here, so check `fx.shift`, or add to `fx.quotes` and `fx.smile`"
    if table.kind == "spreads":
        return (
            "the model's correlation misses the `cms_spreads` quotes, so leave its parameters out of `model` to be "
            "fitted, and give more `factors`"
        )
    if not fits_volatility(currency.market, currency.spec):
        return "its vols are given and not fitted, so leave them out of `model`, or check the quotes"
    if own_fit is None:
        by_weight = "give the swaptions near it more `weights`"
        own_fit = "fit to the caps, with `method: caplets`" if table.kind == "caps" else by_weight
    skew_key = "model.shift" if currency.dynamics.skew is None else "model.skew"
    smile = f"the market's smile of {table.kind}"
    if is_smile_missed and currency.dynamics.variance is not None:
        return f"the model's smile is not {smile} here, so see `lmm calibrate --verify`, or {own_fit}"
    if is_smile_missed and isinstance(calibrated, CrossCurrencyModel):
        side = "domestic" if currency is calibrated.domestic else "foreign"
        return f"the model's skew is not {smile}, so change `{skew_key}` in the {side} market"
    if is_smile_missed:
        return (
            f"the model's skew is not {smile}, so fit that with `model: {{stochastic_volatility: {{}}}}`, "
            f"change `{skew_key}`, or {own_fit}"
        )
    if is_skew_to_blame:
        return f"the quotes have no smile, so the model's skew decides; check `{skew_key}`, or add smile quotes"
    return f"the fit misses the quotes here, so {own_fit}"
