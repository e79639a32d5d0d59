"""The choices that, with a model, fix every path."""

from dataclasses import dataclass
from typing import Literal

from lmmcli.model.local_volatility import LocalVolatility, Lognormal

Measure = Literal["spot", "terminal"]
Scheme = Literal["log_euler", "predictor_corrector", "iterative_predictor_corrector"]
Generator = Literal["sobol", "pseudo", "antithetic"]
Precision = Literal["single", "double"]


@dataclass(frozen=True)
class SimulationSettings:
    """How many paths there are, and how they are drawn and stepped (docs/mathematics.md#the-scheme)."""

    paths: int = 65_536
    seed: int = 1
    measure: Measure = "spot"
    scheme: Scheme = "predictor_corrector"
    theta: float = 0.5  # the weight of the drift at the start of a step
    substeps: int | None = None  # for each grid period
    generator: Generator = "sobol"
    precision: Precision = "single"  # of the draws and of each step's move (docs/model.md#precision)

    def steps_per_period(self, local_volatility: LocalVolatility, period: float) -> int:
        """The steps in a grid period. A local volatility is frozen over a step, so by default it gets 64 a year."""
        if self.substeps:
            return self.substeps
        return 1 if isinstance(local_volatility, Lognormal) else max(round(64 * period), 1)
