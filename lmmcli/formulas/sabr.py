"""The Black vol of the SABR model, by Hagan, Kumar, Lesniewski and Woodward (2002), equation 2.17."""

import numpy as np

from lmmcli.arrays import Floats, Real


def sabr_vol(forward: Real, strike: Real, expiry: Real, *, alpha: Real, beta: Real, rho: Real, nu: Real) -> Floats:
    """For a shifted model, `forward` and `strike` have the shift added."""
    log = np.log(forward / strike)
    local = alpha / (forward * strike) ** ((1 - beta) / 2)  # the vol at the geometric mean of the two
    bent = ((1 - beta) * log) ** 2
    in_time = (1 - beta) ** 2 * local**2 / 24 + rho * beta * nu * local / 4 + (2 - 3 * rho**2) * nu**2 / 24
    return np.asarray(
        local / (1 + bent / 24 + bent**2 / 1920) * _z_over_x(nu * log / local, rho) * (1 + in_time * expiry)
    )


def _z_over_x(z: Real, rho: Real) -> Floats:
    """x = ln((sqrt(1 - 2 rho z + z^2) + z - rho) / (1 - rho)). Near zero the ratio is its series."""
    is_small = np.abs(z) < 1e-5
    away = np.where(is_small, 1.0, z)
    x = np.log((np.sqrt(1 - 2 * rho * away + away**2) + away - rho) / (1 - rho))
    return np.where(is_small, 1 - rho * z / 2 + (2 - 3 * rho**2) * z**2 / 12, away / x)
