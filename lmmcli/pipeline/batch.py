"""Deals that share a model and settings, taken through every figure that was asked for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmmcli.errors import CalibrationError, InputError, Invalid
from lmmcli.files.archive import Archive
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.results import Outcome, Sensitivities, explosion_warning
from lmmcli.pricing.bounds import duality_gap
from lmmcli.pricing.claim import SMOOTHING, Claim, Method
from lmmcli.pricing.closed_forms import black_value
from lmmcli.pricing.rules import Rule
from lmmcli.pricing.valuation import Valuation, terminal_measure_holds, train_rules, training_bytes, value
from lmmcli.pricing.world import AnyWorld, FxWorld, Scenario
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.recording import MissingDate, Replay, shapes
from lmmcli.simulation.runner import Runner
from lmmcli.simulation.settings import Settings

GAMMA_SHIFTS = (10e-4, 1e-4)
"""The second is for a market that cannot be moved by the first."""

FEW_TRAINING_PATHS = 1024


@dataclass(frozen=True)
class Wanted:
    bounds: bool = False
    greeks: bool = False
    bdt: bool = False
    scenarios: Sequence[Scenario] = ()


@contextmanager
def _failing(outcomes: Sequence[Outcome]) -> Iterator[None]:
    """What cannot be computed fails these deals, and no others."""
    try:
        yield
    except (Invalid, CalibrationError) as error:
        for outcome in outcomes:
            source, key = outcome.entry.source, ("deals", outcome.entry.place)
            assert source is not None
            outcome.error = outcome.error or InputError([source.problem(str(error), key)])


def _check(estimate: Estimate) -> Estimate:
    if not (np.isfinite(estimate.means).all() and np.isfinite(estimate.error).all()):
        raise Invalid(
            "the simulation gave no finite value; rates have exploded, so lower the vols, raise the shift or use the "
            "spot measure"
        )
    return estimate


class Batch:
    def __init__(
        self,
        world: AnyWorld,
        settings: Settings,
        method: Method,
        runner: Runner,
        archive: Archive | None,
    ) -> None:
        self.world, self.settings, self.method, self.runner = world, settings, method, runner
        self.archive, self.source = archive, world.source(settings)
        self.replay = None
        if archive:
            layout = shapes(self.source, len(archive.times))
            archive.check(layout)
            self.replay = Replay(self.source, archive.times, partial(archive.read, layout))
        self.outcomes: list[Outcome] = []
        self.claims: list[Claim] = []
        self.rules: list[Rule | None] = []

    def admit(self, outcome: Outcome) -> None:
        """Raises what fails this deal alone."""
        assert outcome.product is not None
        claim = Claim(outcome.product, self.source, self.method)
        if claim.rights:
            training_bytes(claim, self.method)
        if self.replay and self.archive:
            try:
                self.replay.places(np.concatenate([observable.times for observable in claim.observables]))
            except MissingDate as missing:
                clock = self.world.market.clock
                raise Invalid(
                    f"the archive {self.archive.path} lacks this deal's date {clock.label_of_time(missing.time)}; "
                    f"write one with `lmm simulate MARKET --deals {outcome.entry.file}`"
                ) from None
        self.outcomes.append(outcome)
        self.claims.append(claim)

    def run(self, wanted: Wanted) -> None:
        if self.method.training_paths < FEW_TRAINING_PATHS and any(claim.rights for claim in self.claims):
            monitor().say(
                "note",
                f"a rule fitted on {self.method.training_paths} paths can exercise badly, which the standard error "
                f"does not show; give training_paths of {FEW_TRAINING_PATHS} or more, or check with --bounds",
            )
        with _failing(self.outcomes):
            self._check_measure()
            self.rules = train_rules(self.claims, self.source, self.method, self.runner)
            valuations = value(self.claims, self.rules, self.replay or self.source, self.method, self.runner)
            for outcome, claim, valuation in zip(self.outcomes, self.claims, valuations, strict=True):
                with _failing([outcome]):
                    self._record(outcome, claim, valuation, wanted.bounds)
            self._further(wanted)

    def _check_measure(self) -> None:
        terminal = self.settings.measure == "terminal"
        if terminal and not terminal_measure_holds(self.world.domestic.source(self.settings), self.runner):
            raise Invalid("the terminal measure misprices even bonds at these vols; use `measure: spot`")

    def _record(self, outcome: Outcome, claim: Claim, valuation: Valuation, bounds: bool) -> None:
        outcome.valuation, outcome.rule, error = valuation, self.method.exercise_rule, float(valuation.price.error)
        _check(valuation.price)
        outcome.black = black_value(claim.product.closed_form, self.world)
        outcome.warnings += outcome.black.warnings
        if valuation.exploded:
            outcome.warnings.append(explosion_warning(valuation.exploded, valuation.price.paths))
        if self.method.target_error and error > self.method.target_error:
            outcome.warnings.append(
                f"the standard error is still {error:.3g} at the limit of {valuation.price.paths:,} paths; "
                "raise max_paths"
            )
        if bounds and valuation.rule:
            outcome.gap = _check(duality_gap(claim, valuation.rule, self.source, self.method, self.runner))

    def _further(self, wanted: Wanted) -> None:
        if wanted.bdt:
            self._bdt()
        if wanted.greeks:
            self._greeks()
            self._gamma()
        base = self._prices(self.world, self.settings) if wanted.scenarios else []
        for scenario in wanted.scenarios:
            self._scenario(scenario, base)

    def _bdt(self) -> None:
        from lmmcli.pricing.bdt import Bdt

        tree: Bdt | Invalid | CalibrationError
        try:
            tree = Invalid("the tree has one currency") if isinstance(self.world, FxWorld) else Bdt.fit(self.world)
        except (Invalid, CalibrationError) as error:
            tree = error
        for outcome, claim in zip(self.outcomes, self.claims, strict=True):
            try:
                if isinstance(tree, Exception):
                    raise tree
                outcome.extras["bdt_price"] = outcome.amount(tree.price(claim.product.closed_form))
            except (Invalid, CalibrationError) as error:
                outcome.extras |= {"bdt_price": None, "bdt_note": str(error)}
                outcome.warnings.append(f"no BDT price: {error}")

    def _greeks(self) -> None:
        from lmmcli.pricing.greeks import Risk

        risk = Risk(self.world, self.runner)
        monitor().say("detail", f"{len(risk.buckets)} buckets, by {'adjoint' if risk.by_adjoint else 'bumping'}")
        for outcome, claim, rule in zip(self.outcomes, self.claims, self.rules, strict=True):
            if outcome.error is None:
                about = {
                    "method": "adjoint" if risk.by_adjoint else "bump",
                    "smoothing": SMOOTHING if claim.jumps else None,
                }
                with _failing([outcome]):
                    values = _check(risk.of(claim, rule, self.settings, self.runner))
                    outcome.risk = Sensitivities(risk.buckets, values, about=about)

    def _prices(self, world: AnyWorld, settings: Settings) -> list[Estimate]:
        """On the same random numbers as the base prices. A rule fits only the model that it was trained on."""
        source, method = world.source(settings), replace(self.method, target_error=None, detail=False)
        if world is self.world and not self.replay:
            known = [outcome.valuation.price for outcome in self.outcomes if outcome.valuation]
            if all(price.paths == settings.paths for price in known):
                return known
        rules = self.rules if world is self.world else train_rules(self.claims, source, method, self.runner)
        return [each.price for each in value(self.claims, rules, source, method, self.runner)]

    def _gamma(self) -> None:
        """A second difference of prices; frozen decisions would lose the boundary's gamma."""
        paths = self.settings.paths
        settings, failure = replace(self.settings, paths=min(paths, max(paths // 4, 16_384))), None
        for shift in GAMMA_SHIFTS:
            try:
                worlds = [self.world.under(Scenario("gamma", curve=side * shift)) for side in (1, -1)]
            except (Invalid, CalibrationError) as error:
                failure = error
                continue
            prices = [self._prices(world, settings) for world in (self.world, *worlds)]
            for outcome, (base, up, down) in zip(self.outcomes, zip(*prices, strict=True), strict=True):
                if outcome.risk:
                    gamma = Estimate((up.means - 2 * base.means + down.means) / (1e4 * shift) ** 2, base.paths)
                    outcome.risk = replace(outcome.risk, gamma=gamma, gamma_shift=shift)
            return
        for outcome in self.outcomes:
            outcome.warnings.append(f"no gamma: with the curve moved by a basis point, {failure}")

    def _scenario(self, scenario: Scenario, base: list[Estimate]) -> None:
        changes: list[Estimate | str]
        try:
            moved = self._prices(self.world.under(scenario), self.settings)
            changes = [Estimate(new.means - old.means, old.paths) for new, old in zip(moved, base, strict=True)]
        except (Invalid, CalibrationError) as error:
            changes = [str(error)] * len(self.outcomes)
        for outcome, change in zip(self.outcomes, changes, strict=True):
            if isinstance(change, Estimate) and not np.isfinite(change.error):
                change = "the simulation gave no finite value"
            outcome.scenarios[scenario.name] = change
            if isinstance(change, str):
                outcome.warnings.append(f"scenario {scenario.name} failed: {change}")
        if ignored := self.world.ignores(scenario):
            monitor().say(
                "note",
                f"scenario {scenario.name}: nothing in {self.outcomes[0].market} answers to {', '.join(ignored)}",
            )
