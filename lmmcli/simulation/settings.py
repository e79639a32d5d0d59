"""The choices that, with a model, fix every path."""

from dataclasses import dataclass
from typing import Literal

from lmmcli.model.law import Law, Lognormal

Measure = Literal["spot", "terminal"]
Scheme = Literal["log_euler", "predictor_corrector", "iterative_predictor_corrector"]
Generator = Literal["sobol", "pseudo", "antithetic"]


@dataclass(frozen=True)
class Settings:
    paths: int = 65_536
    seed: int = 1
    measure: Measure = "spot"
    scheme: Scheme = "predictor_corrector"
    theta: float = 0.5  # the weight of the drift at the start of a step
    substeps: int | None = None  # for each grid period
    generator: Generator = "sobol"

    def steps_per_period(self, law: Law, period: float) -> int:
        """A local volatility is frozen over a step, so by default its steps last about a week."""
        return self.substeps or (1 if isinstance(law, Lognormal) else max(round(64 * period), 1))
