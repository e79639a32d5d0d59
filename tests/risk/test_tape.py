"""The tape against NumPy's own values, and against central differences of them."""

import numpy as np
import pytest

from lmmcli.risk.tape.array import NotDifferentiable, Taped

WEIGHTS = np.array([0.1, 0.2, 0.3, 0.4])
FIRST_TWO = np.array([True, True, False, False])[:, None]


def filled_row_by_row(x):
    rates = np.zeros_like(x)
    rates[0] = 0.5
    for row in range(1, len(x)):
        rates[row] = rates[row - 1] * x[row]
        rates[row] += x[0]
    return rates


def added_in_place(x):
    total = np.zeros(x.shape[1])
    for row in x:
        total += row
        total *= row
    return total


SMOOTH = {
    "clip": lambda x: np.clip(x, 0.8, 1.2) + x.clip(min=1.0) + np.clip(1.0, x[0], None),
    "abs": lambda x: abs(x - 1) + np.abs(x - 0.9),
    "exp and log": lambda x: np.exp(x) * np.log(x) + np.expm1(x) / np.log1p(x) + np.tanh(x) + np.logaddexp(x, x[0]),
    "roots": lambda x: np.sqrt(x) + np.sqrt(np.maximum(x - 1, 0)) + np.maximum(x - 1, 0) ** 0.7,
    "powers": lambda x: x**2 + 2**x + x ** x[0] + np.square(x) + x**-1 + np.power(x, WEIGHTS[:, None]) + (-x) ** 3,
    "sum": lambda x: x.sum(axis=0) + np.sum(x, 1, keepdims=True) + x.sum() + sum(x) + np.add.reduce(x),
    "mean": lambda x: x.mean(0) + np.mean(x) + np.average(x, axis=0, weights=WEIGHTS),
    "cumsum": lambda x: x.cumsum(axis=0) * np.cumsum(x, -1) + np.cumsum(x).reshape(4, 5),
    "cumprod": lambda x: np.cumprod(np.maximum(x - 0.7, 0), axis=0) + x.cumprod(1) + x.prod(axis=0),
    "diff": lambda x: np.diff(x, axis=0, prepend=0.0) + np.diff(x, 2, 0).sum(0) + np.diff(x, append=x[:, :1]),
    "where": lambda x: np.where(FIRST_TWO, x**2, x[0]) + np.where(FIRST_TWO, 0.0, x),
    "max": lambda x: x.max(axis=0) * np.min(x, axis=1, keepdims=True) + np.max(x) + np.maximum.accumulate(x),
    "like": lambda x: np.ones_like(x) * x + np.full_like(x, 2.0) + np.zeros_like(x[0]),
    "joins": lambda x: np.vstack([x[0], np.append(x, np.ones((1, 5)), axis=0)]) * np.stack([x[1]] * 6, axis=1).T,
    "indexes": lambda x: x[[0, 0, 2]] * x[1:, [0, 0, 1, 2, 4]] + x[0, 0] + x[FIRST_TWO[:, 0]].sum(0) + x[::-1][:3],
    "moves": lambda x: np.roll(x, 1, axis=0) * np.flip(x, 0) + np.repeat(x[:2], 2, axis=0) + np.sort(x, axis=0),
    "products": lambda x: WEIGHTS @ x + x.T @ x[:, 0] + np.dot(x[:, 1], x) + (x.T @ x)[0] + x[0] @ x[1],
    "interp": lambda x: np.interp(x, [0.7, 1.0, 1.3], [0.0, 2.0, 1.0]),
    "filled row by row": filled_row_by_row,
    "added in place": added_in_place,
}


@pytest.mark.parametrize("name", SMOOTH)
def test_values_and_derivatives(name):
    payoff, random = SMOOTH[name], np.random.default_rng(3)
    x = random.uniform(0.5, 1.5, (4, 5))
    weights = random.normal(size=payoff(x).shape)
    taped = Taped(x, [])
    result = payoff(taped)
    np.testing.assert_allclose(result.value, payoff(x), rtol=1e-13)
    result.propagate(weights)
    steps = 1e-6 * np.eye(x.size).reshape(-1, *x.shape)
    differences = [np.sum(weights * (payoff(x + step) - payoff(x - step))) / 2e-6 for step in steps]
    np.testing.assert_allclose(taped.bar.ravel(), differences, rtol=1e-6, atol=1e-6)


def written_into_a_plain_array(x):
    np.zeros(x.shape)[0] = x[0]


@pytest.mark.parametrize(
    ("payoff", "remedy"),
    [
        (lambda x: x > 1, "view.indicator"),
        (lambda x: np.ones(5) <= x, "view.indicator"),
        (lambda x: np.where(x, 1.0, 0.0), "view.indicator"),
        (lambda x: np.sign(x), "view.indicator"),
        (lambda x: np.round(x, 2), "view.indicator"),
        (lambda x: x.astype(int), "view.indicator"),
        (lambda x: x if x[0, 0] else -x, "view.indicator"),
        (lambda x: max(x[0], x[1]), "np.maximum"),
        (lambda x: np.asarray(x), "np.asarray"),
        (lambda x: np.array([x[0], x[1]]), "np.stack"),
        (written_into_a_plain_array, "np.zeros_like"),
        (lambda x: np.sin(x), "uses sin"),
        (lambda x: np.median(x, axis=0), "uses np.median"),
        (lambda x: x.argmax(), r"\.argmax"),
    ],
)
def test_what_cannot_be_followed_is_refused_with_a_remedy(payoff, remedy):
    with pytest.raises(NotDifferentiable, match=remedy):
        payoff(Taped(np.ones((4, 5)), []))
