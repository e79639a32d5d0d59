"""Deals that share a model and settings, taken through every figure that was asked for."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmmcli.calibration.calibrated import PricingModel
from lmmcli.errors import CalibrationError, Invalid
from lmmcli.files.archive import Archive
from lmmcli.pipeline.bond_figures import add_oas
from lmmcli.pipeline.deal_result import DealResult, each_alone_if_need_be, failing
from lmmcli.pipeline.monitor import monitor
from lmmcli.pricing.checks.price import against_spot_measure, price_warnings, prices_in_spot_measure
from lmmcli.pricing.checks.terminal_measure import terminal_measure_holds
from lmmcli.pricing.closed_forms import black_value
from lmmcli.pricing.deal_figures import plus_premium, premium_values, sampling_warnings, without_premium
from lmmcli.pricing.dual_bound import duality_gap
from lmmcli.pricing.exercise.rules import ExerciseRule
from lmmcli.pricing.note_pricer import NotePricer
from lmmcli.pricing.settings import ValuationSettings
from lmmcli.pricing.simulated_product import SimulatedProduct
from lmmcli.pricing.training import train_rules, training_bytes
from lmmcli.pricing.valuation import Valuation, value
from lmmcli.risk.revaluation import PricedDeals
from lmmcli.risk.scenarios import Scenario
from lmmcli.risk.sensitivities import WantedGreeks
from lmmcli.simulation.estimates import check_finite
from lmmcli.simulation.recording import shapes
from lmmcli.simulation.replay import MissingDate, StoredPaths
from lmmcli.simulation.runner import Runner
from lmmcli.simulation.settings import SimulationSettings

FEW_TRAINING_PATHS = 1024


@dataclass(frozen=True, kw_only=True)
class Analytics:
    """What is wanted besides prices."""

    bounds: bool = False
    greeks: WantedGreeks | None = None
    bdt: bool = False
    scenarios: Sequence[Scenario] = ()
    detail: bool = False  # each cash flow's value
    charts: bool = False  # what the HTML report draws
    strict: bool = False  # a deal that has a warning will fail


class PricingBatch:
    """Deals on the same paths. Each figure is written into the deal's `DealResult`."""

    def __init__(
        self,
        calibrated: PricingModel,
        settings: SimulationSettings,
        method: ValuationSettings,
        *,
        runner: Runner,
        archive: Archive | None,
    ) -> None:
        self.calibrated = calibrated
        self.settings = settings
        self.method = method
        self.runner = runner
        self.archive = archive
        self.simulator = calibrated.simulator(settings)
        self.stored_paths = None
        if archive:
            layout = shapes(self.simulator, len(archive.times))
            archive.check(layout)
            self.stored_paths = StoredPaths(self.simulator, archive.times, partial(archive.read, layout))
        self.deals: list[DealResult] = []
        self.products: list[SimulatedProduct] = []  # one for each deal

    def admit(self, deal: DealResult) -> None:
        """Raises what fails this deal alone."""
        assert deal.product is not None
        product = SimulatedProduct(deal.product, self.simulator, self.method)
        if product.exercise_right:
            training_bytes(product, self.method)
        if self.stored_paths and self.archive:
            try:
                self.stored_paths.places(np.concatenate([observable.times for observable in product.observables]))
            except MissingDate as missing:
                date = self.calibrated.market.clock.label_of_time(missing.time)
                raise Invalid(
                    f"the archive {self.archive.path} lacks this deal's date {date}; "
                    f"write one with `lmm simulate MARKET --deals {deal.entry.file}`"
                ) from None
        self.deals.append(deal)
        self.products.append(product)

    def run(self, analytics: Analytics) -> None:
        if not self.deals:
            return
        monitor().say("detail", f"pricing {len(self.deals)} deals on {self.settings.paths:,} paths")
        self._note_few_training_paths()
        each_alone_if_need_be(self.deals, lambda deals: self._only(deals)._add_figures(analytics))

    def _only(self, deals: Sequence[DealResult]) -> "PricingBatch":
        products = dict(zip(self.deals, self.products, strict=True))
        part = copy(self)
        part.deals = list(deals)
        part.products = [products[deal] for deal in deals]
        return part

    def _add_figures(self, analytics: Analytics) -> None:
        is_terminal = self.settings.measure == "terminal"
        if is_terminal:
            self._check_terminal_measure()
        rules = train_rules(self.products, self.simulator, self.method, self.runner)
        valuations = value(self.products, rules, self.stored_paths or self.simulator, self.method, self.runner)
        for deal, product, valuation in zip(self.deals, self.products, valuations, strict=True):
            with failing([deal]):
                self._add_price(deal, product, valuation)
                add_oas(deal, self._note_pricer)
                if analytics.bounds and valuation.rule:
                    deal.gap = duality_gap(product, valuation.rule, self.simulator, self.method, self.runner)
                    check_finite(deal.gap)
        if is_terminal:
            self._compare_with_spot_measure(valuations)
        if analytics.bdt:
            self._add_bdt_prices()
        if analytics.greeks or analytics.scenarios:
            self._add_risk(rules, valuations, analytics)

    @property
    def _note_pricer(self) -> NotePricer:
        return NotePricer(
            calibrated=self.calibrated,
            simulator=self.simulator,
            pricing_paths=self.stored_paths or self.simulator,
            method=self.method,
            runner=self.runner,
        )

    def _note_few_training_paths(self) -> None:
        any_callable = any(product.exercise_right for product in self.products)
        if any_callable and self.method.training_paths < FEW_TRAINING_PATHS:
            monitor().say(
                "note",
                f"a rule fitted on {self.method.training_paths} paths can exercise badly, which the standard error "
                f"does not show; give training_paths of {FEW_TRAINING_PATHS} or more, or check with --bounds",
            )

    def _check_terminal_measure(self) -> None:
        if not terminal_measure_holds(self.calibrated.domestic.simulator(self.settings), self.runner):
            raise Invalid("the terminal measure misprices even bonds at these vols; use `measure: spot`")

    def _add_price(self, deal: DealResult, product: SimulatedProduct, valuation: Valuation) -> None:
        check_finite(valuation.price)
        deal.valuation = valuation
        deal.rule_name = self.method.exercise_rule
        black = black_value(product.product.closed_form, self.calibrated)
        premiums = premium_values(product.product, self.calibrated)
        deal.premium = float(premiums.sum())
        deal.black = plus_premium(black, premiums)
        deal.warnings += black.warnings
        checked = without_premium(valuation, deal.premium)
        deal.warnings += price_warnings(product.product, checked, black, self.calibrated, self.settings)
        has_smile = self.calibrated.domestic.parameters.has_smile
        deal.warnings += sampling_warnings(valuation, self.method, horizon=product.horizon, has_smile=has_smile)

    def _compare_with_spot_measure(self, valuations: Sequence[Valuation]) -> None:
        spot_prices = prices_in_spot_measure(self.products, self.calibrated, self.settings, self.method, self.runner)
        for deal, valuation, spot_price in zip(self.deals, valuations, spot_prices, strict=True):
            if deal.error is None:
                deal.warnings += against_spot_measure(valuation, spot_price)

    def _add_bdt_prices(self) -> None:
        from lmmcli.pricing.bdt.pricer import Bdt

        try:
            if self.calibrated.cross_currency:
                raise Invalid("the tree has one currency")
            tree = Bdt.fit(self.calibrated.domestic)
        except (Invalid, CalibrationError) as error:
            for deal in self.deals:
                deal.go_without_bdt_price(str(error))
            return
        for deal, product in zip(self.deals, self.products, strict=True):
            try:
                deal.bdt_price = tree.price(product.product.closed_form) + deal.premium
            except (Invalid, CalibrationError) as error:
                deal.go_without_bdt_price(str(error))

    def _add_risk(
        self, rules: Sequence[ExerciseRule | None], valuations: Sequence[Valuation], analytics: Analytics
    ) -> None:
        from lmmcli.pipeline.risk import add_risk

        priced = PricedDeals(
            calibrated=self.calibrated,
            settings=self.settings,
            method=self.method,
            runner=self.runner,
            simulated_products=[
                product.with_exact_share(valuation.hedge_weight)
                for product, valuation in zip(self.products, valuations, strict=True)
            ],
            rules=rules,
            prices=[] if self.stored_paths else [valuation.price for valuation in valuations],
        )
        add_risk(self.deals, priced, greeks=analytics.greeks, scenarios=analytics.scenarios, strict=analytics.strict)
