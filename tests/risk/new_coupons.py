"""`lmm` with three more coupons, each added by the recipe in docs/architecture.md. Run as a script."""

import sys
from dataclasses import dataclass
from typing import Annotated, Literal, get_args

import numpy as np

from lmmcli.arrays import Floats
from lmmcli.cli.main import execute
from lmmcli.parsing import fields as f
from lmmcli.products.rates.coupons import IndexCoupon
from lmmcli.products.rates.floating import floating_rate
from lmmcli.trades import coupons as schemas


# Step 1: the payoffs.
@dataclass(frozen=True, eq=False)
class Lookback(IndexCoupon):
    """The highest fixing so far, up to a cap."""

    cap: Floats

    remembers = True

    def values(self, view):
        return np.maximum.accumulate(self.index.values(view), axis=0).clip(max=self.cap)


@dataclass(frozen=True, eq=False)
class Roundabout(IndexCoupon):
    """A capped floater, the long way round."""

    cap: Floats

    def values(self, view):
        growth = np.cumprod(np.exp(self.index.values(view)), axis=0)
        rates = np.diff(np.log(growth), axis=0, prepend=0.0)
        return np.clip(np.sqrt(abs(rates) ** 2), None, self.cap)


@dataclass(frozen=True, eq=False)
class KnockOut(IndexCoupon):
    """Takes its jump by a comparison, as the recipe says not to."""

    cap: Floats

    def values(self, view):
        rates = self.index.values(view)
        return np.where(rates > self.cap, 0.0, rates)


# Step 2: the schema.
class NewCoupon(schemas.OnIndex):
    type: Annotated[Literal["lookback", "roundabout", "knock_out"], f.Words]
    cap: f.Rate

    def build(self, schedule):
        payoff = {"lookback": Lookback, "roundabout": Roundabout, "knock_out": KnockOut}[self.type]
        if payoff is Lookback:
            schedule = schedule.past_too
        return payoff(floating_rate(schedule), schedule.column(self.cap, "cap"))


if __name__ == "__main__":
    listed = [get_args(member)[0] for member in get_args(get_args(schemas.AnyCoupon)[0])]
    schemas.AnyCoupon = f.one_of(*listed, NewCoupon)
    sys.exit(execute(sys.argv[1:]))
