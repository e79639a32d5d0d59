"""What a product can ask a simulation for. Each has a row for each of its times."""

from dataclasses import dataclass

from lmmcli.arrays import Floats
from lmmcli.market.curves.bonds import BondSums


@dataclass(frozen=True, eq=False)
class DiscountedUnit:
    """The unit in which bonds are observed at a time, divided by the bank account then."""

    times: Floats
    foreign: bool = False


@dataclass(frozen=True, eq=False)
class ExchangeRate:
    """Domestic money for one unit of foreign money."""

    times: Floats


@dataclass(frozen=True, eq=False)
class BrownianIncrement:
    """Weighted sums of the driving Brownian motions' changes since earlier times. Only valuation asks for these."""

    times: Floats
    since: Floats
    weights: Floats  # [row, factor]


@dataclass(frozen=True, eq=False)
class SimulationState:
    """Rows of the simulation's own state, to store a path or restart it. Only valuation asks for these."""

    times: Floats
    rows: Floats


Observable = BondSums | DiscountedUnit | ExchangeRate | BrownianIncrement | SimulationState
