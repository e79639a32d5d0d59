"""The examples do what their comments and docs/validation.md say."""

import re
from itertools import takewhile

import pytest

import lmmcli
from tests.support import NOT_DEALS, ROOT, within

EXAMPLES = sorted(path.name for path in (ROOT / "configs").glob("*.yaml") if path.stem not in NOT_DEALS)


def codes_named(path):
    """The warnings' codes in a file's opening comment, where each stands in backticks."""
    head = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
    return set(re.findall(r"`([a-z]+(?:-[a-z]+)+)`", " ".join(head)))


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_that_warns_says_why(desk, name):
    path = desk.examples() / "configs" / name
    book = lmmcli.price(path, paths=4096, training_paths=2048, threads=1)
    messages = [message for part in (book, *book["results"]) for message in part["messages"]]
    assert {message["code"] for message in messages} == codes_named(path), messages


def test_mcinerney_and_zastawniaks_cap(desk):
    """Their Example 6.8. Black's formula on the rounded inputs of their Table 6.1, worked out separately."""
    (cap,) = lmmcli.price(desk.examples() / "configs" / "mcinerney.yaml", threads=1)["results"]
    assert cap["black_price"] == pytest.approx(18359.23, abs=0.005)
    assert cap["std_error"] < 3
    within(cap, 18359.23)


def test_hulls_three_caps(desk):
    """Against a separate simulation on 400,000 antithetic paths. Its errors are those of such a run."""
    ratchet, sticky, flexi = lmmcli.price(desk.examples() / "configs" / "hull.yaml", threads=1)["results"]
    within(ratchet, 1.924, reference_error=0.0014)
    within(sticky, 4.592, reference_error=0.006)
    within(flexi, 3.612, reference_error=0.005)
