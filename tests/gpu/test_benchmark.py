"""The benchmarks' `gpu` section runs, on a small case. Its figures are not judged."""

import importlib
import sys
from functools import partial

import pytest

from tests.cli.running import lmm
from tests.support import ROOT


@pytest.fixture
def section(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("gpu")


def test_with_no_card_it_gives_no_figure(section, monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    section.gpu(section.Bench(tmp_path))
    printed = capsys.readouterr().out
    assert "There is no GPU here" in printed and "|" not in printed


def test_it_prints_each_target_and_each_kernel(card, section, monkeypatch, tmp_path, capsys):
    def in_this_process(*arguments):
        seconds, ran = section.timed(partial(lmm, *arguments, "--training-paths", 256))
        assert ran.code == 0
        return seconds, 0.0

    class Small(section.Bench):
        def bermudan(self, **options):
            return super().bermudan(rates=4, **options)

    small = {"PATHS": 512, "MANY_PATHS": 1024, "ROUNDS": 1, "PEAK_THREADS": 128, "process": in_this_process}
    small["price"] = partial(section.price, training_paths=256, outer_paths=16)
    for name, value in small.items():
        monkeypatch.setattr(section, name, value)
    section.gpu(Small(tmp_path))
    printed = capsys.readouterr().out
    assert f"### GPU: {card.name}" in printed and printed.count("x |") == 4
    assert printed.count("| Within 0.1 standard errors |") == 2
    assert all(f"| `{kernel}` |" in printed for kernel in ("draw", "evolve", "walk", "add_up", "add_products"))
