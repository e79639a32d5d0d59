"""What a file asks of a calibration: a model with some parameters left out, and how to find them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from lmmcli.calibration.approximations.swap_rates import Approximation
from lmmcli.errors import Invalid
from lmmcli.model.correlation import Correlation
from lmmcli.model.dynamics import Dynamics, dynamics_of
from lmmcli.model.factors import Reduction
from lmmcli.model.history import ObservedCorrelation
from lmmcli.model.local_volatility import LocalVolatility
from lmmcli.model.parameters import LmmParameters, StubRule
from lmmcli.model.smile import Skew
from lmmcli.model.volatility import Numbers, Piecewise, Volatility
from lmmcli.products.closed_form_terms import SwaptionTerms

CalibrationMethod = Literal["caplets", "coterminal", "coterminal_matrix", "global", "correlation", "none"]

BIAS_POWER = 5
"""The power of a swaption's vol as which the formula's bias grows."""

STEEPEST_BIAS = 0.6
"""The most that the bias is taken to grow by, for a unit of vol."""


@dataclass(frozen=True, eq=False)
class PartlyGivenForm:
    """A form's class and its parameters; those that are None are to be fitted."""

    kind: type[Any]
    given: Mapping[str, Any]

    @staticmethod
    def of(made: Any) -> "PartlyGivenForm":
        """The form that gives this part of a model back, with nothing left to fit."""
        return PartlyGivenForm(type(made), dict(vars(made)))

    @property
    def missing(self) -> list[str]:
        return [name for name, value in self.given.items() if value is None]

    def make(self, **fitted: Any) -> Any:
        return self.kind(**{**self.given, **fitted})

    def outline(self) -> Any:
        """The form with NaN for whatever is to be fitted."""
        return self.make(**dict.fromkeys(self.missing, math.nan))


@dataclass(frozen=True)
class Penalties:
    """The weight of each squared gap in the global fit: see docs/mathematics.md#the-global-fit."""

    reference: float = 1.0  # between a vol and the abcd reference
    homogeneity: float = 10.0  # between a vol and the next rate's in the next step
    time: float = 10.0  # between one rate's vols in two steps
    neighbours: float = 10.0  # between two rates' vols in one step
    quotes: float = 1e5  # between a quoted vol and the model's
    between: float = 3e4  # between an interpolated vol and the model's


@dataclass(frozen=True, eq=False)
class CalibrationSpec:
    """The `model` and `calibration` blocks of one currency. What is given is fixed, and what is left out is fitted."""

    volatility: PartlyGivenForm
    reference: PartlyGivenForm  # the abcd form behind a piecewise volatility
    correlation: PartlyGivenForm | None
    local_volatility: PartlyGivenForm
    names_correlation: bool = True  # False where the file has no `correlation`, so that a default may stand in
    history: ObservedCorrelation | None = None  # what the correlation's form is fitted to, in place of swaptions
    scales: Numbers | None = None
    mixing: tuple[Numbers, ...] | None = None
    factors: int | None = None
    reduction: Reduction = "spectral"
    shift: Numbers | None = None
    skew: Skew | None = None
    fits_skew: bool = False
    stochastic_volatility: PartlyGivenForm | None = None
    stub: StubRule = "stochastic"
    method: CalibrationMethod | None = None
    approximation: Approximation = "second_order"
    tolerance: float | None = None
    penalties: Penalties = field(default_factory=Penalties)
    instruments: Literal["coterminals", "all", "deal"] | None = None
    end: float | None = None  # the time at which the co-terminals end
    correct_bias: bool | None = None  # None is for where the formula is in doubt
    deal: SwaptionTerms | None = None
    corrections: Mapping[str, float] = field(default_factory=dict)  # simulated less formula vol, by quote's label
    corrected_vols: Mapping[str, float] = field(default_factory=dict)  # the quotes at which those were measured
    notes: tuple[str, ...] = ()

    def corrections_at(self, labels: Iterable[str], vols: Iterable[float]) -> dict[str, float]:
        """The corrections of these quotes, which may have moved since. Each follows its own quote to first order.

        A bias b goes as the fifth power of the target x = vol - b, so db = r dx with r = 5 b / x.
        """
        corrections = {}
        for label, vol in zip(labels, vols, strict=True):
            if bias := self.corrections.get(label):
                measured_at = self.corrected_vols.get(label, vol)
                slope = max(BIAS_POWER * bias / (measured_at - bias), -STEEPEST_BIAS)
                moved = bias + slope / (1 + slope) * (vol - measured_at)
                corrections[label] = moved if moved * bias > 0 else 0.0
        return corrections

    @cached_property
    def dynamics(self) -> Dynamics:
        """The dynamics that the fitted model will have. NaN stands for each number that is still to be found."""
        return dynamics_of(
            shift=self.shift or (math.nan,),
            local_volatility=self.local_volatility.outline(),
            skew=Skew((0.0,), (math.nan,)) if self.fits_skew else self.skew,
            variance=self.stochastic_volatility.outline() if self.stochastic_volatility else None,
        )

    @property
    def free_smile_parameters(self) -> list[str]:
        of_variance = self.stochastic_volatility.missing if self.stochastic_volatility else []
        return ["the skew", *of_variance] if self.fits_skew else of_variance

    def with_smile_of(self, model: LmmParameters) -> "CalibrationSpec":
        """The spec with this model's skew and stochastic variance as given."""
        variance = model.dynamics.variance
        given = None if variance is None else PartlyGivenForm.of(variance)
        return replace(self, skew=model.dynamics.skew, fits_skew=False, stochastic_volatility=given)

    def given_volatility(self) -> Volatility:
        """The volatility of a spec that leaves out none of its parameters."""
        has_reference = self.volatility.kind is Piecewise and not self.reference.missing
        given: Volatility = self.volatility.make(**({"reference": self.reference.make()} if has_reference else {}))
        return given

    def parameters(
        self, volatility: Volatility, correlation: Correlation | None, local_volatility: LocalVolatility, shift: Numbers
    ) -> LmmParameters:
        """A model of these parts, with the rest as given."""
        variance = self.stochastic_volatility.make() if self.stochastic_volatility else None
        return LmmParameters(
            volatility=volatility,
            correlation=correlation,
            factors=self.factors,
            reduction=self.reduction,
            dynamics=dynamics_of(shift=shift, local_volatility=local_volatility, skew=self.skew, variance=variance),
            scales=self.scales,
            mixing=self.mixing,
            stub=self.stub,
        )

    def given_parameters(self) -> LmmParameters:
        """The model of a parameter file, which must leave nothing to be fitted."""
        forms = {
            "volatility": self.volatility,
            "correlation": self.correlation,
            "local_volatility": self.local_volatility,
        }
        for key, form in forms.items():
            if form is not None and form.missing:
                raise Invalid(
                    f"this lacks {' and '.join(form.missing)}; run `lmm calibrate` again",
                    "model",
                    key,
                    code="missing-key",
                )
        if self.free_smile_parameters:
            raise Invalid(
                f"this lacks {' and '.join(self.free_smile_parameters)}; run `lmm calibrate` again",
                "model",
                code="missing-key",
            )
        if self.shift is None and self.skew is None:
            raise Invalid("this lacks the shift; run `lmm calibrate` again", "model", code="missing-key")
        correlation = self.correlation.make() if self.correlation else None
        return self.parameters(self.given_volatility(), correlation, self.local_volatility.make(), self.shift or (0.0,))
