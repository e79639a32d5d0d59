"""The dynamics: how a rate's vol depends on the rate's level, and on any state that the model has besides its rates.

`Dynamics` is the union of the combinations that can be fitted and simulated. Every member states these facts:

    has_adjoint         whether the kernels differentiate it, in one currency; if not, its Greeks are bumped
    has_normal_vols     whether its vols are normal vols, and not Black vols of rate plus shift
    has_smile           whether it has more of a smile than a shift or a local volatility gives
    in_two_currencies   whether an exchange rate can join it to another currency's model
    file_format         the first format of parameter files and archives that can hold it

It also gives its parts: `shift`, `local_volatility`, `skew` and `variance`. What cannot be stated here, such as the
choice of kernel, is an exhaustive `match`. So mypy names every place that a new member has not reached.
"""

from dataclasses import dataclass
from typing import ClassVar, assert_type

from lmmcli.model.local_volatility import Cev, LocalVolatility, Lognormal, Mixture
from lmmcli.model.smile import Skew, StochasticVolatility
from lmmcli.model.volatility import Numbers


@dataclass(frozen=True)
class Shifted:
    """Rate plus shift is lognormal: df = (f + shift) vol dW."""

    shift: Numbers = (0.0,)  # one, or one for each grid period

    local_volatility = Lognormal()
    skew = None
    variance = None

    has_adjoint = True
    has_normal_vols = False
    has_smile = False
    in_two_currencies = True
    file_format = 1


@dataclass(frozen=True)
class WithLocalVol:
    """A shifted rate whose vol is multiplied by a function of its level: df = (f + shift) g(f, t) vol dW."""

    shift: Numbers
    local_volatility: Cev | Mixture

    skew = None
    variance = None

    has_adjoint = False
    has_normal_vols = False
    has_smile = False
    in_two_currencies = True
    file_format = 1


@dataclass(frozen=True)
class Skewed:
    """A rate with a skew of either sign, in place of a shift: df = (1 + skew (f - f(0))) vol dW."""

    skew: Skew

    shift: ClassVar[Numbers] = (0.0,)
    local_volatility = Lognormal()
    variance = None

    has_adjoint = True
    has_normal_vols = True
    has_smile = True
    in_two_currencies = False
    file_format = 2


@dataclass(frozen=True)
class WithVariance:
    """Shifted or skewed rates whose vols are all multiplied by the root of one stochastic variance z:

    dz = kappa (1 - z) dt + epsilon sqrt(z) dZ,    z(0) = 1.
    """

    rates: Shifted | Skewed
    variance: StochasticVolatility

    local_volatility = Lognormal()

    has_adjoint = True
    has_smile = True
    in_two_currencies = False
    file_format = 2

    @property
    def shift(self) -> Numbers:
        return self.rates.shift

    @property
    def skew(self) -> Skew | None:
        return self.rates.skew

    @property
    def has_normal_vols(self) -> bool:
        return self.rates.has_normal_vols


Dynamics = Shifted | WithLocalVol | Skewed | WithVariance


def dynamics_of(
    *, shift: Numbers, local_volatility: LocalVolatility, skew: Skew | None, variance: StochasticVolatility | None
) -> Dynamics:
    """The dynamics that a `model` block's keys describe. A skew takes the place of the shift."""
    rates = Shifted(shift) if skew is None else Skewed(skew)
    dynamics: Dynamics
    if not isinstance(local_volatility, Lognormal):
        assert skew is None and variance is None, "the schema refuses a local volatility beside these"
        dynamics = WithLocalVol(shift, local_volatility)
    elif variance is not None:
        dynamics = WithVariance(rates, variance)
    else:
        dynamics = rates
    return assert_type(dynamics, Dynamics)  # mypy objects here to a member that no branch makes


def with_smile(dynamics: Dynamics, *, skew: Skew | None, variance: StochasticVolatility | None) -> Dynamics:
    """The same dynamics with this skew and this variance in place of its own."""
    return dynamics_of(shift=dynamics.shift, local_volatility=dynamics.local_volatility, skew=skew, variance=variance)
