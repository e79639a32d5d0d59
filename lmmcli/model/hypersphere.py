"""Rank reduction by angles on a hypersphere (McInerney and Zastawniak, section 6.1).

Rate i's loadings are b_ik = cos(angle_ik) prod_{j<k} sin(angle_ij) (the last has no cosine), of length one.
The angles minimise the distance sum_ij (b_i . b_j - rho_ij)^2. Loadings are [rate, factor], and angles [rate, angle].
"""

import numpy as np

from lmmcli.arrays import Floats

_CONVERGED = 1e-12


def hypersphere_loadings(correlation: Floats, start: Floats) -> Floats:
    """The unit rows that minimise the distance, found from the unit rows `start` and rotated to lie nearest to them."""
    from scipy.linalg import qr

    if min(start.shape) == 1 or _distance(correlation, start) < 1e-24:
        return start.copy()
    # Rotating to a triangle fixes m(m-1)/2 angles at zero. Pivoting puts the least alike rates in the triangle,
    # as neighbouring rates are nearly parallel and would hardly pin the rotation down.
    _, triangle, order = qr(start.T, mode="economic", pivoting=True)
    fitted = _minimise(correlation[np.ix_(order, order)], triangle.T)[np.argsort(order)]
    left, _, right = np.linalg.svd(fitted.T @ start, full_matrices=False)  # orthogonal Procrustes
    fitted = fitted @ left @ right
    return fitted if _distance(correlation, fitted) < _distance(correlation, start) else start.copy()


def _distance(correlation: Floats, loadings: Floats) -> float:
    return float(np.sum((loadings @ loadings.T - correlation) ** 2))


def _loadings(angles: Floats) -> Floats:
    loadings = np.ones((len(angles), angles.shape[1] + 1))
    loadings[:, 1:] = np.cumprod(np.sin(angles), axis=1)
    loadings[:, :-1] *= np.cos(angles)
    return loadings


def _angles(loadings: Floats) -> Floats:
    """The inverse of `_loadings`."""
    rest = np.sqrt(np.cumsum(loadings[:, :0:-1] ** 2, axis=1))[:, ::-1]
    rest[:, -1] = loadings[:, -1]  # the last angle goes round the whole circle
    return np.asarray(np.arctan2(rest, loadings[:, :-1]))


def _tangents(angles: Floats) -> Floats:
    """The unit direction in which each free angle moves its row, [rate, angle, factor]; zero for a fixed angle."""
    tangents = np.zeros((*angles.shape, angles.shape[1] + 1))
    for k in range(angles.shape[1]):
        turned = angles[k + 1 :, k:].copy()
        turned[:, 0] += np.pi / 2
        tangents[k + 1 :, k, k:] = _loadings(turned)
    return tangents


def _minimise(correlation: Floats, loadings: Floats) -> Floats:
    """Newton's method in the free angles, which reaches the last digits where a search on the distance alone cannot."""
    for _ in range(200):
        step = _newton_step(correlation, loadings)
        ceiling = _distance(correlation, loadings) * (1 + 1e-12)  # allowing for rounding
        while np.abs(step).max() > _CONVERGED and _distance(correlation, _loadings(_angles(loadings + step))) > ceiling:
            step /= 2
        loadings = _loadings(_angles(loadings + step))
        if np.abs(step).max() <= _CONVERGED:
            break
    return loadings


def _newton_step(correlation: Floats, loadings: Floats) -> Floats:
    """The move of the rows, by conjugate gradients on the analytic derivatives of a quarter of the distance.

    Angles are measured by the arc they sweep, so that rows near a pole converge as fast as the others.
    """
    tangents = _tangents(_angles(loadings))
    miss = loadings @ loadings.T - correlation
    gram = loadings.T @ loadings
    pull = miss @ loadings
    outward = np.sum(pull * loadings, axis=1, keepdims=True)

    def allowed(move: Floats) -> Floats:
        return np.asarray(np.einsum("ia,iaf->if", np.einsum("iaf,if->ia", tangents, move), tangents))

    step = np.zeros_like(loadings)
    residual = direction = -allowed(pull)
    size = initial = np.vdot(residual, residual)
    for _ in range(step.size):
        bent = allowed(miss @ direction + direction @ gram + loadings @ (direction.T @ loadings) - outward * direction)
        curvature = np.vdot(direction, bent)
        if curvature <= 0:  # no minimum this way: go downhill, and let the caller shorten the step
            return np.asarray(step + direction / max(10 * np.abs(direction).max(), _CONVERGED))
        step = step + size / curvature * direction
        residual = residual - size / curvature * bent
        previous = size
        size = np.vdot(residual, residual)
        if size < 1e-4 * initial:
            break
        direction = residual + size / previous * direction
    return step
