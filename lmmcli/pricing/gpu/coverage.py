"""Which models and settings the GPU's kernels have."""

from lmmcli.pricing.settings import ValuationSettings
from lmmcli.simulation.protocols import PathSimulator

MOST_FACTORS = 40
"""A thread keeps two running sums for each factor in its registers, which hold no more."""


def not_covered(simulator: PathSimulator, method: ValuationSettings) -> str | None:
    """The first thing here that the kernels lack, if any."""
    model = simulator.currencies[0]
    lacked = {
        "two currencies": len(simulator.currencies) > 1,
        "the terminal measure": model.arrays.terminal,
        "the iterative predictor-corrector": model.arrays.iterative,
        "a local volatility": model.local is not None,
        f"more than {MOST_FACTORS} factors": simulator.factors > MOST_FACTORS,
        f"the {method.exercise_rule} exercise rule": method.exercise_rule != "regression",
    }
    return next((name for name, is_here in lacked.items() if is_here), None)
