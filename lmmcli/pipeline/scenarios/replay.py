"""A history replayed on a book: every day is estimated from the Greeks, and each total's worst days are repriced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmcli.arrays import Bools, Floats
from lmmcli.calibration.calibrated import PricingModel
from lmmcli.errors import Message
from lmmcli.pipeline.batch import Analytics, DealFigures, PricingBatch
from lmmcli.pipeline.batch_figures import price_batches
from lmmcli.pipeline.deals import BookDeal
from lmmcli.pipeline.monitor import monitor
from lmmcli.pipeline.rows import finite, plain
from lmmcli.pipeline.rows.audit import message_rows
from lmmcli.pipeline.scenarios.reading import History
from lmmcli.results.risk import DayRow, ValueAtRisk
from lmmcli.risk.moves.buckets import Bucket
from lmmcli.risk.moves.changes import bucket_moves, counterpart
from lmmcli.risk.moves.snapshots import Snapshot
from lmmcli.risk.prediction import predicted
from lmmcli.risk.sensitivities import DealRisk
from lmmcli.risk.value_at_risk import Tail, days_to_reprice
from lmmcli.simulation.blocks import Estimate
from lmmcli.simulation.estimates import combined, scaled
from lmmcli.wording import counted, first_few


@dataclass(frozen=True, eq=False)
class _Moves:
    """A history as moves of one market's buckets."""

    by_bucket: dict[Bucket, Floats]  # each by day
    unmatched: dict[str, int]  # what is not moved, and on how many days

    @staticmethod
    def of(calibrated: PricingModel, history: History) -> "_Moves":
        moves = _Moves({}, {})
        for day, scenario in enumerate(history.days):
            assert scenario.change is not None
            by_bucket, unmatched = bucket_moves(calibrated, *scenario.change)
            for bucket, move in by_bucket.items():
                if move:
                    moves.by_bucket.setdefault(bucket, np.zeros(len(history.days)))[day] = move
            moves.unmatched.update({name: moves.unmatched.get(name, 0) + 1 for name in unmatched})
        return moves


class Replay:
    """Each deal's P&L on each day, signed by our position: estimated, and repriced where a total needs it."""

    def __init__(self, history: History, batches: Sequence[PricingBatch], figures: Mapping[int, DealFigures]) -> None:
        """`figures` has those of the deals that go into totals."""
        self.history = history
        self.warnings: list[Message] = []
        self.estimates: dict[int, Floats] = {}  # by the deal's place, then by day; NaN where it has no Greeks
        self.repriced: dict[int, dict[int, Estimate | Message]] = {}  # likewise
        self._batches: dict[PricingBatch, _Moves] = {}
        known: dict[object, _Moves | None] = {}  # as a book may have a model for every deal
        for batch in batches:
            calibrated = batch.valuer.calibrated
            key = (batch.market, *Snapshot.of(calibrated).buckets)
            if key not in known:
                known[key] = self._moves(batch)
            deals = [replace(deal, priced=figures[deal.place]) for deal in batch.deals if deal.place in figures]
            if deals and (moves := known[key]):
                self._batches[replace(batch, deals=deals)] = moves

    def _moves(self, batch: PricingBatch) -> _Moves | None:
        calibrated, days = batch.valuer.calibrated, self.history.days
        assert days[0].change is not None
        if counterpart(calibrated.market, days[0].change[0], place=0) is None:
            message = f"the history is of another currency than {batch.market}, so its deals have no value at risk"
            self.warnings.append(Message("history-not-matched", message))
            return None
        moves = _Moves.of(calibrated, self.history)
        if names := [f"{name} on {counted(count, 'day')}" for name, count in moves.unmatched.items()]:
            message = f"the history gives no move for these of {batch.market}, which stay: {first_few(names, 5)}"
            self.warnings.append(Message("history-not-matched", message))
        return moves

    def estimate(self, at_hand: frozenset[str]) -> None:
        """Estimate every day. `at_hand` names the Greeks that the deals' figures have already."""
        kinds = {bucket.kind for moves in self._batches.values() for bucket in moves.by_bucket}
        greeks = frozenset({"delta", "gamma", *kinds})
        risks: Mapping[int, DealRisk | Message | None]
        if greeks <= at_hand:
            risks = {deal.place: deal.priced.risk for batch in self._batches for deal in batch.deals if deal.priced}
        else:
            risks = _risks(list(self._batches), Analytics(greeks=greeks))
        still = np.zeros(len(self.history.days))
        for batch, moves in self._batches.items():
            matrix = None  # [day, bucket]; the deals of a batch have the same buckets
            for deal in batch.deals:
                self.repriced[deal.place] = {}
                risk = risks[deal.place]
                if not isinstance(risk, DealRisk) or risk.ladders is None or risk.singles is None:
                    self.estimates[deal.place] = still + np.nan
                    continue
                buckets = risk.ladders.buckets
                if matrix is None:
                    matrix = np.array([moves.by_bucket.get(bucket, still) for bucket in buckets]).T
                gamma = risk.singles.singles.get("gamma")
                parts = predicted(buckets, risk.ladders.values, gamma.estimate.value if gamma else None, matrix)
                self.estimates[deal.place] = np.sum(list(parts.values()), axis=0)

    def reprice(self, totals: Sequence[Sequence[BookDeal]]) -> None:
        """Reprice days until each total's tail is known. A deal that has no estimates is repriced on them all."""
        totals = [deals for deals in totals if self._covers(deals)]
        everything = set(range(len(self.history.days)))
        self._reprice(
            {
                place: everything
                for place, estimates in self.estimates.items()
                if self.history.reprice == "all" or np.isnan(estimates).any()
            }
        )
        while True:
            wanted: dict[int, set[int]] = {}
            for deals in totals:
                days = np.flatnonzero(self._days_in_doubt(deals)).tolist()
                for deal in deals if days else ():
                    wanted.setdefault(deal.place, set()).update(set(days) - self.repriced[deal.place].keys())
            if not any(wanted.values()):
                break
            self._reprice(wanted)
        self.warnings += self._failures()

    def _reprice(self, wanted: Mapping[int, set[int]]) -> None:
        days = self.history.days
        chosen = sorted(set().union(*wanted.values()))
        if not chosen:
            return
        monitor().say("detail", f"repricing {counted(len(chosen), 'day')} of the history")
        names = {place: frozenset(days[day].name for day in its) for place, its in wanted.items() if its}
        batches = [
            replace(
                batch, deals=[replace(deal, scenarios=names[deal.place]) for deal in batch.deals if deal.place in names]
            )
            for batch in self._batches
        ]
        for place, risk in _risks(batches, Analytics(scenarios=[days[day] for day in chosen])).items():
            for day in wanted[place]:
                self.repriced[place][day] = risk.scenarios[days[day].name] if isinstance(risk, DealRisk) else risk

    def _covers(self, deals: Sequence[BookDeal]) -> bool:
        return all(deal.place in self.estimates for deal in deals)

    def _pnl(self, deal: BookDeal) -> Floats:
        """The best that is known of each day. It is NaN where there is neither a price nor an estimate."""
        pnl = self.estimates[deal.place].copy()
        for day, change in self.repriced[deal.place].items():
            if isinstance(change, Estimate):
                pnl[day] = change.value
        return pnl

    def _tried(self, deals: Sequence[BookDeal]) -> Bools:
        days = set.intersection(*(set(self.repriced[deal.place]) for deal in deals))
        return np.isin(np.arange(len(self.history.days)), list(days))

    def _days_in_doubt(self, deals: Sequence[BookDeal]) -> Bools:
        best = np.array([self._pnl(deal) for deal in deals])
        estimates = np.array([self.estimates[deal.place] for deal in deals])
        if np.isnan(best).any():
            return np.zeros(best.shape[1], dtype=bool)
        gross = np.nansum(np.abs(estimates), axis=0)
        estimate = np.where(np.isnan(estimates), best, estimates).sum(axis=0)
        return days_to_reprice(best.sum(axis=0), estimate, gross, self._tried(deals), self.history.quantile)

    def figures(self, deals: Sequence[BookDeal]) -> tuple[ValueAtRisk, dict[int, float]]:
        """A total's figures, and each of its deals' share of the shortfall. A day that has no figure leaves it none."""
        if not self._covers(deals):
            return ValueAtRisk(), {}
        by_deal = np.array([self._pnl(deal) for deal in deals])
        pnl = by_deal.sum(axis=0)
        estimates = np.sum([self.estimates[deal.place] for deal in deals], axis=0)
        tried = self._tried(deals)
        changes = {day: self._change(deals, day) for day in np.argsort(pnl, kind="stable").tolist() if tried[day]}
        rows = [self._row(day, change, pnl[day], estimates[day]) for day, change in changes.items()]
        if np.isnan(pnl).any():
            return ValueAtRisk(worst_days=rows), {}
        tail = Tail.of(pnl, self.history.quantile)
        in_tail = [changes[day] for day in tail.days.tolist()]
        priced = [scaled(each, w) for each, w in zip(in_tail, tail.weights, strict=True) if isinstance(each, Estimate)]
        figures = ValueAtRisk(
            value_at_risk=plain(-pnl[tail.days[-1]]),
            value_at_risk_std_error=plain(in_tail[-1].error) if isinstance(in_tail[-1], Estimate) else None,
            expected_shortfall=plain(-pnl[tail.days] @ tail.weights),
            expected_shortfall_std_error=plain(combined(priced).error) if len(priced) == len(in_tail) else None,
            estimate_error=finite(np.abs(pnl - estimates)[tried].max()),
            worst_days=rows,
        )
        shares = -by_deal[:, tail.days] @ tail.weights
        return figures, {deal.place: plain(share) for deal, share in zip(deals, shares, strict=True)}

    def _change(self, deals: Sequence[BookDeal], day: int) -> Estimate | Message:
        changes = {deal.id: self.repriced[deal.place][day] for deal in deals}
        for name, change in changes.items():
            if isinstance(change, Message):
                return change.about(name)
        return combined([each for deal in deals if isinstance(each := self.repriced[deal.place][day], Estimate)])

    def _row(self, day: int, change: Estimate | Message, pnl: float, estimate: float) -> DayRow:
        row = DayRow(date=self.history.days[day].name, pnl=finite(pnl), std_error=None, estimate=finite(estimate))
        if isinstance(change, Message):
            return row | {"error": str(change), "messages": message_rows(errors=[change])}
        return row | {"std_error": plain(change.error)}

    def _failures(self) -> list[Message]:
        """One warning of all the days on which a deal could not be repriced."""
        failed = {
            self.history.days[day].name: change
            for by_day in self.repriced.values()
            for day, change in by_day.items()
            if isinstance(change, Message)
        }
        if not failed:
            return []
        days = sorted(failed)
        fault = f"some deals could not be repriced on {first_few(days, 3)}, so any estimates stand in"
        return [Message("scenario-failed", f"{fault}: {failed[days[0]]}")]


def _risks(batches: Sequence[PricingBatch], analytics: Analytics) -> dict[int, DealRisk | Message]:
    return {
        place: found if isinstance(found, Message) else found.risk or DealRisk()
        for by_deal, _ in price_batches(batches, analytics)
        for place, found in by_deal.items()
    }
