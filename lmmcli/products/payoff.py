"""How a payoff sees the paths, and what it is as a sum of bonds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.market.curves.bonds import BondSums, BondTerms
from lmmcli.market.curves.curve import Curves
from lmmcli.market.observables import DiscountedUnit, Observable


class PathView(Protocol):
    """A block of paths, as a payoff sees it."""

    def __call__(self, observable: Observable) -> Floats:
        """An observable's values, as [row, path]."""

    def indicator(self, rate: Floats) -> Floats:
        """A step that is one where a rate is above zero, else zero."""


class PathQuantity(Protocol):
    """Rows that are each known by their time."""

    @property
    def times(self) -> Floats:
        """When each row is known."""

    def values(self, view: PathView) -> Floats:
        """The values as [row, path], or as [row, 1] where they are the same on every path."""


def stacked(parts: Sequence[Floats]) -> Floats:
    """Rows one under another. Those that are the same on every path are spread over the paths."""
    if len(parts) == 1:
        return parts[0]
    paths = max(part.shape[1] for part in parts)
    return np.concatenate([part if part.shape[1] == paths else part + np.zeros(paths) for part in parts])


def untaped(values: Floats) -> Floats:
    """The numbers alone, even under Greeks. It is for finding where a value is missing, and never for a jump."""
    return getattr(values, "value", values)


class SharedView:
    """A view for one run of a deal's payoffs, on which what several of them need is worked out once."""

    def __init__(self, view: PathView) -> None:
        self._view = view
        self.found: dict[Callable[[PathView], Floats], Floats] = {}

    def __call__(self, observable: Observable) -> Floats:
        return self._view(observable)

    def indicator(self, rate: Floats) -> Floats:
        return self._view.indicator(rate)


def shared(view: PathView) -> SharedView:
    return view if isinstance(view, SharedView) else SharedView(view)


def once(values: Callable[[PathView], Floats], view: PathView) -> Floats:
    if not isinstance(view, SharedView):
        return values(view)
    if values not in view.found:
        view.found[values] = values(view)
    return view.found[values]


@dataclass(frozen=True, eq=False)
class SizedBonds:
    """A payoff as sums of bonds. From when its size is known, a row is that multiple of its bonds."""

    bonds: tuple[BondSums, ...]  # one for each currency, with a sum for each row
    sizes: PathQuantity | None = None  # None where each is one
    linear: tuple[BondSums, ...] | None = None  # the same rows with no sizes, where they are worth that in any model

    @property
    def known(self) -> Floats:
        """When each row's size is known."""
        return np.zeros(len(self.bonds[0].times)) if self.sizes is None else self.sizes.times


class BondPayoff(ABC):
    """A payoff that says which bonds it pays. Its linear rows are then priced exactly, and exposure holds its bonds.

    Any other payoff is simulated, and is taken to pay cash.
    """

    @abstractmethod
    def in_bonds(self) -> SizedBonds | None: ...


def in_bonds(payoff: PathQuantity) -> SizedBonds | None:
    return payoff.in_bonds() if isinstance(payoff, BondPayoff) else None


@dataclass(frozen=True, eq=False)
class Taken:
    """The size of a European option's bonds: one where it is exercised, else zero."""

    payoff: PathQuantity

    @property
    def times(self) -> Floats:
        return self.payoff.times

    def values(self, view: PathView) -> Floats:
        return view.indicator(self.payoff.values(view))


@dataclass(frozen=True, eq=False)
class Observation(BondPayoff):
    """An observable as it is, or the right to take it where it is positive."""

    observable: Observable
    optional: bool = False

    @property
    def times(self) -> Floats:
        return self.observable.times

    def values(self, view: PathView) -> Floats:
        return np.maximum(view(self.observable), 0.0) if self.optional else view(self.observable)

    def in_bonds(self) -> SizedBonds | None:
        if not isinstance(self.observable, BondSums):
            return None
        bonds = (self.observable,)
        return SizedBonds(bonds, Taken(self)) if self.optional else SizedBonds(bonds, linear=bonds)


@dataclass(frozen=True, eq=False)
class ForwardSwaps:
    """A swap for each of several decision times: its floating leg, and the annuity of its fixed leg."""

    times: Floats
    floating_terms: Sequence[BondTerms]
    annuity_terms: Sequence[BondTerms]
    bullet: bool = False  # the notional is known not to change, even if a day count makes the terms' amounts differ

    @staticmethod
    def of(times: Floats, legs: Sequence[tuple[BondTerms, BondTerms]], bullet: bool = False) -> "ForwardSwaps":
        """The swaps, from each one's floating leg and annuity."""
        return ForwardSwaps(times, [floating for floating, _ in legs], [annuity for _, annuity in legs], bullet)

    @cached_property
    def floating(self) -> BondSums:
        return BondSums.sums(self.times, self.floating_terms)

    @cached_property
    def annuity(self) -> BondSums:
        return BondSums.sums(self.times, self.annuity_terms)

    def values(self, view: PathView) -> Floats:
        """The swap rates, floating leg / annuity."""
        return view(self.floating) / view(self.annuity)

    def seen_at(self, rows: Sequence[int], times: Floats) -> "ForwardSwaps":
        """Some of the swaps, observed at other times."""
        floating = [self.floating_terms[row] for row in rows]
        annuities = [self.annuity_terms[row] for row in rows]
        return ForwardSwaps(times, floating, annuities, self.bullet)


@dataclass(frozen=True)
class ForwardPath:
    """The one path on which today's forward rates come true."""

    curves: Curves

    def __call__(self, observable: Observable) -> Floats:
        if isinstance(observable, BondSums):
            return observable.today(self.curves)[:, None]
        assert isinstance(observable, DiscountedUnit)
        return np.ones((len(observable.times), 1))

    def indicator(self, rate: Floats) -> Floats:
        return np.asarray(rate > 0, dtype=float)


class ObservableCollector:
    """A stand-in for paths, on which a payoff is run once to learn which observables it asks for."""

    def __init__(self) -> None:
        self.observables: dict[Observable, None] = {}
        self.jumps = False

    def __call__(self, observable: Observable) -> Floats:
        self.observables[observable] = None
        return np.ones((len(observable.times), 1))

    def indicator(self, rate: Floats) -> Floats:
        self.jumps = True
        return np.heaviside(rate, 0.0)
