"""`--device gpu` as a user meets it: what runs where, what is said, memory, and the same digits each time."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import lmmcli
from lmmcli import InputError, LmmError
from lmmcli.pipeline.commands.price import PriceRequest, run_price
from lmmcli.pricing import dual_bound, training, valuation
from lmmcli.pricing.gpu import paths
from lmmcli.pricing.gpu.card import Kernels, the_card
from lmmcli.runtime.processes import Processes
from tests.cli.running import lmm
from tests.gpu import host
from tests.gpu.test_prices import BERMUDAN, CAP, FEW, book, note
from tests.support import flat_market

FEWEST = {"paths": 256, "training_paths": 512, "threads": 1}


def figures(path, **options):
    rows = lmmcli.price(path, device="gpu", **FEW | options)["results"]
    return [(row["price"], row["std_error"], row.get("bounds")) for row in rows]


@pytest.fixture
def no_cpu(monkeypatch):
    """The CPU's own jobs fail the test."""
    for job in (valuation.PricingJob, training._TrainingJob, dual_bound._GapJob):
        monkeypatch.setattr(job, "__call__", lambda *_: pytest.fail("paths were simulated on the CPU"))


def test_it_is_never_chosen_unasked(host_card, desk, monkeypatch):
    monkeypatch.setattr(Kernels, "launch", lambda *_, **__: pytest.fail("a kernel was launched"))
    (run,) = lmmcli.price(book(desk, flat_market(), BERMUDAN), **FEW)["runs"]
    assert run["device"] == "cpu" and "card" not in run


def test_the_command_records_its_card(card, desk, no_cpu, monkeypatch):
    monkeypatch.setattr(Processes, "__init__", lambda *_, **__: pytest.fail("a worker could open the card too"))
    flags = ["--device", "gpu", "--bounds", "--paths", 256, "--training-paths", 1024, "--outer-paths", 16]
    ran = lmm("price", book(desk, flat_market(), BERMUDAN, CAP), *flags, "--threads", 16, "--format", "json")
    (run,) = json.loads(ran.out)["runs"]
    assert (run["device"], run["not_on_gpu"]) == ("gpu", None)
    assert run["card"].startswith(f"{card.name}, with CuPy 1") and "GPU" not in ran.err


def test_with_no_cupy_the_error_names_the_extra(desk, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    ran = lmm("price", book(desk, flat_market(), CAP), "--device", "gpu")
    assert ran.code == 2 and not ran.out
    assert "CuPy, which is not installed; install lmmcli[gpu]" in " ".join(ran.err.split())


def test_with_no_card_the_error_says_so(desk, monkeypatch):
    def no_device(device):
        raise host.cuda.runtime.CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")

    monkeypatch.setitem(sys.modules, "cupy", host)
    monkeypatch.setattr(host.cuda.runtime, "getDeviceProperties", no_device)
    with pytest.raises(InputError, match=r"finds no GPU .*cudaErrorNoDevice.* lmmcli\[gpu\]") as raised:
        figures(book(desk, flat_market(), CAP))
    assert raised.value.problems[0].code == "no-gpu"


def test_a_card_that_fails_ends_the_run(host_card, desk, monkeypatch):
    def fall(*_, **__):
        raise host.cuda.driver.CUDADriverError("CUDA_ERROR_LAUNCH_TIMEOUT")

    monkeypatch.setattr(Kernels, "launch", fall)
    with pytest.raises(LmmError, match=r"the GPU failed \(CUDA_ERROR_LAUNCH_TIMEOUT\)"):
        figures(book(desk, flat_market(), CAP))


@pytest.mark.parametrize(
    ("options", "text"),
    [({"device": "cuda"}, "use cpu or gpu"), ({"device": "gpu", "scheduler": "local"}, "one process")],
)
def test_bad_usage(desk, options, text):
    with pytest.raises(InputError, match=text):
        lmmcli.price(book(desk, flat_market(), CAP), **options)


@pytest.mark.parametrize(
    ("options", "lacked"),
    [
        ({"measure": "terminal"}, "the terminal measure"),
        ({"scheme": "iterative_predictor_corrector"}, "the iterative predictor-corrector"),
        ({"exercise_rule": "trigger"}, "the trigger exercise rule"),
    ],
)
def test_what_is_not_covered_gets_the_cpus_digits_and_a_note(host_card, desk, options, lacked):
    path = book(desk, flat_market(), BERMUDAN)
    asked, plain = (lmmcli.price(path, device=device, **FEW | options) for device in ("gpu", "cpu"))
    assert asked["results"][0]["price"] == plain["results"][0]["price"]
    assert (asked["runs"][0]["device"], asked["runs"][0]["not_on_gpu"]) == ("cpu", lacked)
    assert asked["notes"] == [f"the GPU does not cover {lacked}, so the CPU takes that work"]


def test_greeks_are_the_cpus_on_the_cards_rule(card, desk):
    path = book(desk, flat_market(), BERMUDAN)
    asked, plain = (lmmcli.price(path, device=device, greeks=True, **FEW) for device in ("gpu", "cpu"))
    assert (asked["runs"][0]["device"], asked["runs"][0]["not_on_gpu"]) == ("gpu", "the Greeks")
    ours, theirs = (result["results"][0]["greeks"] for result in (asked, plain))
    for found, expected in zip(
        *([*each["totals"], each["gamma"], each["theta"]] for each in (ours, theirs)), strict=True
    ):
        assert found["value"] == pytest.approx(expected["value"], abs=0.1 * expected["std_error"])


def test_exposure_runs_on_the_cpu_with_a_note(host_card, desk):
    ran = lmm("exposure", book(desk, flat_market(), CAP), "--device", "gpu", "--paths", 256, "--format", "json")
    assert ran.code == 0 and "the GPU does not cover exposure" in ran.err
    assert json.loads(ran.out)["runs"][0]["not_on_gpu"] == "exposure"


def test_scenarios_and_solve_run_on_the_card(card, desk, request):
    solved = BERMUDAN | {"solve": {"for": "strike", "price": 150}}
    path = book(desk, flat_market(), BERMUDAN, solved)
    scenarios = desk.write("scenarios.yaml", {"scenarios": [{"name": "up", "curve": "+50bp"}]})
    expected = lmmcli.price(path, scenarios=scenarios, **FEW)["results"]
    request.getfixturevalue("no_cpu")
    found = lmmcli.price(path, scenarios=scenarios, device="gpu", **FEW)["results"]
    (ours,), (theirs,) = found[0]["scenarios"], expected[0]["scenarios"]
    assert ours["pnl"] == pytest.approx(theirs["pnl"], abs=0.1 * theirs["std_error"])
    assert found[1]["solved"]["value"] == pytest.approx(expected[1]["solved"]["value"], abs=1e-6)


def test_value_at_risk_reprices_on_the_card(card, desk, request):
    configs = desk.examples() / "configs"
    run = partial(lmmcli.price, configs / "book_2025-09-16.yaml", scenarios=configs / "history.yaml", **FEWEST)
    (expected,) = run()["totals"]
    request.getfixturevalue("no_cpu")
    (found,) = run(device="gpu")["totals"]
    assert found["value_at_risk"] == pytest.approx(
        expected["value_at_risk"], abs=0.1 * found["value_at_risk_std_error"]
    )


def test_explain_reprices_on_the_card(card, desk, request):
    folder = desk.examples()
    days = [folder / "market_data" / "days" / f"2025-09-{day}.yaml" for day in (15, 16)]
    run = partial(
        lmmcli.explain, folder / "configs" / "book_2025-09-15.yaml", from_market=days[0], to_market=days[1], **FEWEST
    )
    (expected,) = run()["totals"]
    request.getfixturevalue("no_cpu")
    result = run(device="gpu")
    (found,) = result["totals"]
    assert {(each["device"], each["not_on_gpu"]) for each in result["runs"]} == {("gpu", "the Greeks")}
    assert found["pnl"] == pytest.approx(expected["pnl"], abs=0.1 * expected["std_error"])


def test_the_reports_exercise_boundary(card, desk):
    path = book(desk, flat_market(), BERMUDAN)
    requests = (
        PriceRequest(deals=[path], charts=True, device=name, simulation={"paths": 256}) for name in ("gpu", "cpu")
    )
    ours, theirs = (run_price(each)["results"][0]["charts"]["boundary"] for each in requests)
    assert ours == pytest.approx(theirs, rel=1e-3) and len(ours) == 8


def test_digits_depend_on_neither_memory_nor_other_deals_nor_threads(card, desk, monkeypatch):
    alone = figures(book(desk, flat_market(), BERMUDAN), bounds=True)
    path = book(desk, flat_market(), BERMUDAN, CAP, BERMUDAN | {"start": 0.6, "end": 4.6})
    together = figures(path, bounds=True)
    monkeypatch.setattr(paths, "WORKING_SHARE", 0.0)  # a block at a time
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: figures(path, bounds=True), range(2))) == [together, together]
    assert together[:1] == alone


def test_memory_is_bounded_and_a_greedy_payoff_runs_fewer_paths_at_once(host_card, desk, monkeypatch):
    kept = {f"a{k}": f"max(index - {k / 1000}, 0)" for k in range(40)}  # each is used twice, and so is kept
    path = book(desk, flat_market(), note(f"{'+'.join(kept)} - 50% * ({'+'.join(reversed(kept))})", let=kept))
    roomy = figures(path, paths=16_384)
    monkeypatch.setattr(host, "FREE_BYTES", 2**23)
    monkeypatch.setattr(paths, "WORKING_SHARE", 1.0)
    the_card.cache_clear()
    assert figures(path, paths=16_384) == roomy
    pool = the_card()._pool
    assert pool.refusals > 0 and pool.peak < 2**23 < host_card._pool.peak / 2 and pool.used == 0


def test_a_deal_that_cannot_fit_fails_alone(host_card, desk, monkeypatch):
    monkeypatch.setattr(host, "FREE_BYTES", 2**21)
    the_card.cache_clear()
    result = lmmcli.price(book(desk, flat_market(), BERMUDAN, CAP), device="gpu", **FEW | {"training_paths": 16_384})
    large, small = result["results"]
    assert large["messages"][0]["code"] == "out-of-memory" and small["status"] == "ok"
