"""What named scenarios need of the markets' files, and what to say of moves that nothing answers to."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import replace

from lmmcli.errors import CalibrationError, InputError, Message, message_of
from lmmcli.pipeline.batch import PricingBatch
from lmmcli.pipeline.deals import BookDeal
from lmmcli.pipeline.market_models import MarketModels
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.pipeline.monitor import Monitor, watched
from lmmcli.pipeline.planning import Run
from lmmcli.pipeline.revaluing import OtherMarket
from lmmcli.risk.moves.changes import bucket_moves
from lmmcli.risk.moves.scenarios import Scenario, ignored_keys
from lmmcli.risk.moves.snapshots import Snapshot
from lmmcli.wording import first_few


class Rereading:
    """Reads and calibrates each market again, with the keys that scenarios `set`."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self._scenarios = [scenario for scenario in scenarios if scenario.set]
        self._models: dict[tuple[str, MarketSource], MarketModels] = {}

    def added_to(self, batch: PricingBatch, run: Run, deals: Sequence[BookDeal]) -> PricingBatch:
        if not (self._scenarios and batch.deals):
            return batch
        with watched(Monitor()):  # what there is to say is in `warnings`
            others = {each.name: self._other(each, run, deals[batch.deals[0].place]) for each in self._scenarios}
        return replace(batch, other_markets=others)

    def _other(self, scenario: Scenario, run: Run, deal: BookDeal) -> OtherMarket | Message:
        key = (scenario.name, run.source)
        try:
            if key not in self._models:
                source = MarketSource.read(run.source.path, {**run.source.replaced, **scenario.set})
                self._models[key] = MarketModels(source, run.valuer.runner)
            models = self._models[key]
            whole = models.calibrated(deal.entry.head, deal.entry.source, run.whole_model.domestic.spec.deal)
        except InputError as error:
            return Message(error.problems[0].code, "; ".join(map(str, error.problems)))
        except CalibrationError as error:
            return message_of(error)
        has_one_currency = run.valuer.calibrated is run.whole_model.domestic
        return OtherMarket(whole.domestic if has_one_currency else whole, models.source.markets)

    @property
    def files(self) -> dict[str, str]:
        return {name: digest for models in self._models.values() for name, digest in models.source.files.items()}

    def warnings(self, todays: dict[MarketSource, MarketModels]) -> Iterator[Message]:
        """Those of a kind that today's market does not have."""
        for (name, today), models in self._models.items():
            known = {warning.code for warning in (*today.warnings, *todays[today].warnings)}
            for warning in (*models.source.warnings, *models.warnings):
                if warning.code not in known:
                    yield warning.about(f"scenario {name}")


def unanswered_moves(scenarios: Sequence[Scenario], runs: Sequence[Run]) -> Iterator[Message]:
    """Warnings of the moves that are of something which no deal's market has."""
    for scenario in scenarios if runs else ():
        ignored = set(scenario.moves)
        for run in runs:
            ignored &= set(ignored_keys(run.valuer.calibrated, scenario, str(run.source.path)))
            if scenario.change and (unmatched := bucket_moves(run.valuer.calibrated, *scenario.change).unmatched):
                fault = f"`from` and `to` give no move for these of {run.source.path}, which stay"
                yield Message("history-not-matched", f"scenario {scenario.name}: {fault}: {first_few(unmatched, 5)}")
        labels = [
            key.removeprefix("buckets.") for key in scenario.moves if key in ignored and key.startswith("buckets.")
        ]
        for label in labels:
            names = [bucket.name for run in runs for bucket in Snapshot.of(run.whole_model).buckets]
            nearest = [name for name in difflib.get_close_matches(label, names, n=1) if name != label]
            remedy = f"did you mean `{nearest[0]}`?" if nearest else "--greeks lists them"
            yield Message("idle-scenario", f"scenario {scenario.name}: no deal here has the bucket `{label}`; {remedy}")
        if scenario.moves and not labels and ignored == set(scenario.moves):
            message = (
                f"scenario {scenario.name} moves nothing, as no market here answers to {', '.join(scenario.moves)}"
            )
            yield Message("idle-scenario", message)
