"""The manual names the JSON fields of `calibrate` and `simulate`, and every argument of the public functions."""

import inspect
import re

import pytest

import lmmcli
from tests.docs.pages import prose
from tests.support import ROOT


def names_in(page, heading):
    section = prose(ROOT / "docs" / page).split(f"# {heading}\n")[1].split("\n#")[0]
    return set(re.findall(r"`(\w+)`", section))


def fields_of(command):
    return names_in("results.md", "Fields of every result") | names_in("results.md", f"The JSON of `{command}`")


def test_the_json_of_calibrate(desk):
    fit = lmmcli.calibrate(desk.examples() / "market_data" / "tutorial.yaml", verify=True, paths=64, threads=1)
    fields = {*fit, *fit["fit"][0], *fit["summary"][0], *fit["inputs"][0]}
    assert fields - fields_of("calibrate") == set()


def test_the_json_of_simulate(desk):
    run = lmmcli.simulate(desk.examples() / "market_data" / "flat.yaml", paths=64, threads=1)
    assert {*run, *run["martingale"][0]} - fields_of("simulate") == set()


@pytest.mark.parametrize("name", ["calibrate", "simulate", "price", "exposure", "events", "explain"])
def test_the_arguments(name):
    parameters = inspect.signature(getattr(lmmcli, name)).parameters.values()
    arguments = {parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD}
    assert arguments - names_in("python.md", "Arguments") == set()
