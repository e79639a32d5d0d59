import csv
import io
import json
import re
import subprocess
import sys

import pytest
import yaml

import lmmcli
from lmmcli.cli.main import execute
from tests.cli.running import BERMUDAN, CAP, FEW, QUOTED, environment, lmm, small_book
from tests.support import ROOT, flat_market


@pytest.fixture(autouse=True)
def _in_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LMM_TRACEBACK", raising=False)


def test_version():
    assert lmm("--version") == (0, f"lmm {lmmcli.__version__}\n", "")


@pytest.mark.parametrize("command", ["calibrate", "simulate", "price", "validate", "schema", "init"])
def test_every_command_has_help(command):
    assert command in lmm("--help").out
    assert lmm(command, "-h").code == 0


def test_help_imports_nothing_heavy():
    script = "import sys; from lmmcli.cli.main import execute; execute(['--help']); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment()).stdout
    loaded = set(out.splitlines()[-1].split())
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "QuantLib", "pydantic", "yaml", "matplotlib", "distributed"}


def test_the_three_commands_in_turn(desk):
    small_book(desk)
    fit = lmm("calibrate", "market.yaml", "--format", "json").json
    assert [row["model_vol"] for row in fit["fit"]] == pytest.approx([0.20, 0.21, 0.22, 0.21, 0.20])
    assert yaml.safe_load((desk.folder / "market.params.yaml").read_text())["format"] == 1
    simulated = lmm("simulate", "market.params.yaml", "--paths", 4096, "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(simulated.out)))
    assert [float(row["simulated"]) for row in rows] == pytest.approx([1.02**-k for k in range(1, 7)], abs=1e-4)
    cap = lmm("price", "deals.yaml", "--archive", "market.npz", "--format", "json").json["results"][0]
    assert cap["paths"] == 4096
    assert abs(cap["price"] - cap["black_price"]) < 4 * cap["std_error"]


def test_verify_reprices_the_quotes(desk):
    desk.write("market.yaml", QUOTED)
    out = lmm("calibrate", "market.yaml", "--verify", "--paths", 8192, "--seed", 3, "--format", "csv").out
    for row in csv.DictReader(io.StringIO(out)):
        assert float(row["simulated_vol"]) == pytest.approx(float(row["market_vol"]), abs=2e-3)


def test_a_flag_beats_the_file(desk):
    written = {"paths": 128, "seed": 5, "measure": "terminal", "scheme": "log_euler", "theta": 0.25, "substeps": 3}
    written |= {"generator": "pseudo", "training_paths": 128, "exercise_rule": "cubic", "controls": True}
    written |= {"target_error": 1e5, "max_paths": 256, "outer_paths": 32, "inner_paths": 256}
    flags = {"paths": 64, "seed": 0, "measure": "spot", "scheme": "predictor_corrector", "theta": 0, "substeps": 2}
    flags |= {"generator": "antithetic", "training_paths": 96, "exercise_rule": "trigger"}
    flags |= {"target_error": 1e6, "max_paths": 512, "outer_paths": 16, "inner_paths": 512}
    small_book(desk, simulation=written)
    assert lmm("price", "deals.yaml", "--format", "json").json["runs"][0].items() >= written.items()
    typed = [f"--{key.replace('_', '-')}={value}" for key, value in flags.items()]
    run = lmm("price", "deals.yaml", "--format", "json", "--no-controls", *typed).json["runs"][0]
    assert run.items() >= (flags | {"controls": False}).items()


def test_the_market_flag_beats_the_file(desk):
    small_book(desk, CAP | {"market": "missing.yaml"})
    desk.write("still.yaml", flat_market(tenor="1Y", rate=0.05, vol=0))
    (row,) = lmm("price", "deals.yaml", "--market", "still.yaml", "--format", "json", *FEW).json["results"]
    assert row["price"] == pytest.approx(100 / 1.05**2 + 100 / 1.05**3)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--paths 1", "--paths: 1 is out of range"),
        ("--paths 1e12", "at most 1,073,741,824"),
        ("--paths 2.5", "not a whole number"),
        ("--training-paths 1e9", "--training-paths: "),
        ("--seed -1", "--seed: -1 is out of range"),
        ("--theta nan", "NaN"),
        ("--measure forward", "'spot' or 'terminal'"),
        ("--threads 0", "--threads: 0 is out of range"),
        ("--date-order ymd", "use dmy or mdy"),
        ("--format xml", "xml"),
        ("--pathz 3", "--pathz"),
        ("--scheduler=", "the address is empty"),
        ("--market nowhere.yaml", "nowhere.yaml: no such file"),
        ("--market deals.yaml", "this is a deal file"),
        ("--scenarios nowhere.yaml", "nowhere.yaml: no such file"),
        ("--archive nowhere.npz", "no such archive"),
        ("--archive a.npz --target-error 1", "leave out"),
        ("-o nowhere/prices.json", "does not exist"),
        ("-o a.html --report a.html", "give the report its own"),
    ],
)
def test_bad_usage_exits_2(desk, flags, said):
    small_book(desk)
    ran = lmm("price", "deals.yaml", *flags.split())
    assert (ran.code, ran.out) == (2, "")
    assert said in re.sub(r"\x1b\[[\d;]*m", "", ran.err)


def test_all_faults_of_a_file_come_at_once_with_their_lines(desk):
    desk.write("market.yaml", QUOTED)
    lines = ["market: market.yaml", "simulation: {pahts: 5}", "deals:", "  - type: cap", "    notional: -1"]
    desk.write("deals.yaml", "\n".join([*lines, "    strike: 4.5", "  - {type: corridor}"]))
    ran = lmm("price", "deals.yaml")
    assert ran.code == 2
    expected = [
        ("2: simulation.pahts", "did you mean `paths`?"),
        ("5: deals[0].notional", "give more than 0"),
        ("6: deals[0].strike", "write 4.5% or 0.045"),
        ("7: deals[1].type", "use one of cap, floor"),
    ]
    for line, (place, remedy) in zip(ran.err.splitlines(), expected, strict=True):
        assert line.startswith(f"error: deals.yaml:{place}: ") and remedy in line


def test_a_missed_tolerance_exits_3_and_keeps_the_parameter_file(desk):
    small_book(desk)
    lmm("calibrate", "market.yaml")
    before = (desk.folder / "market.params.yaml").read_bytes()
    model = {"volatility": {"type": "constant", "value": "30%"}, "factors": 1}
    desk.write("market.yaml", QUOTED | {"model": model, "calibration": {"tolerance": "1bp"}})
    for command in (["calibrate", "market.yaml"], ["simulate", "market.yaml"], ["price", "deals.yaml"]):
        ran = lmm(*command)
        assert (ran.code, ran.out) == (3, "") and "calibration.tolerance" in ran.err
    assert (desk.folder / "market.params.yaml").read_bytes() == before
    assert not (desk.folder / "market.npz").exists()


def test_a_bad_deal_exits_4_with_the_others_priced(desk):
    small_book(desk, CAP, BERMUDAN | {"end": 30})
    ran = lmm("price", "deals.yaml", "--format", "json", *FEW)
    good, bad = ran.json["results"]
    assert (ran.code, good["status"], bad["status"]) == (4, "ok", "error")
    assert "grid.end" in bad["error"] and f"error: {bad['error']}" in ran.err and "price" not in bad


def test_a_failed_scenario_exits_4_with_the_prices_kept(desk):
    small_book(desk, CAP)
    desk.write("moves.yaml", {"scenarios": [{"name": "crush", "black_vol": "-50%"}, {"name": "nothing"}]})
    ran = lmm("price", "deals.yaml", "--scenarios", "moves.yaml", "--format", "json", *FEW)
    crush, nothing = ran.json["results"][0]["scenarios"]
    assert ran.code == 4 and "negative" in crush["error"] and nothing["pnl"] == pytest.approx(0, abs=1e-6)


def test_our_own_fault_exits_1_without_a_traceback(monkeypatch, capsys):
    monkeypatch.setattr("lmmcli.cli.files.copy_examples", lambda folder: 1 / 0)
    assert execute(["init", "work"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "ZeroDivisionError" in line and "LMM_TRACEBACK" in line


def test_the_same_inputs_give_the_same_bytes(desk):
    small_book(desk)
    desk.write("moves.yaml", {"scenarios": [{"name": "up", "curve": "10bp"}]})
    command = ["price", "deals.yaml", "--format", "json", "--greeks", "--bounds", "--detail", "--bdt"]
    command += ["--scenarios=moves.yaml", "--paths=5000", "--training-paths=9000", "--outer-paths=16"]
    first = lmm(*command, "--threads", 1)
    assert first.code == 0 and lmm(*command, "--threads", 3).out == first.out
    lmm("calibrate", "market.yaml")
    stored = lmm(*command, "--verbose")
    assert "using the parameters in" in stored.err and stored.out == first.out


def test_a_report_changes_no_other_output(desk):
    small_book(desk)
    command = ["price", "deals.yaml", "--format", "json", *FEW]
    assert lmm(*command, "--report", "page.html").out == lmm(*command).out
    assert "<html" in (desk.folder / "page.html").read_text()


def test_few_training_paths_are_remarked_on(desk):
    assert "a rule fitted on 64 paths" in lmm("price", small_book(desk), *FEW).err


def test_quiet_and_verbose(desk):
    small_book(desk, CAP)
    assert lmm("price", "deals.yaml", "--paths", 1024, "--quiet").err == ""
    assert (
        lmm("price", "deals.yaml", "--paths", 1024).err
        == "note: market.yaml has no parameter file; calibrating in memory\n"
    )
    assert "note: done in" in lmm("price", "deals.yaml", *FEW, "--verbose").err
    warned = lmm("price", "deals.yaml", *FEW, "--quiet", "--target-error", 1e-9, "--max-paths", 128)
    assert "warning: cap: the standard error is still" in warned.err


@pytest.mark.parametrize(("name", "start"), [("p.json", "{"), ("p.CSV", "id,type,"), ("p.txt", "Prices")])
def test_the_outputs_name_sets_its_format(desk, name, start):
    small_book(desk)
    assert lmm("price", "deals.yaml", *FEW, "-o", name)[:2] == (0, "")
    assert (desk.folder / name).read_text("utf-8").startswith(start)


@pytest.mark.parametrize(
    "command",
    [
        "price deals.yaml -o deals.yaml",
        "price deals.yaml -o market.yaml",
        "price deals.yaml --report market.yaml",
        "price deals.yaml --archive market.npz -o market.npz",
        "price deals.yaml other.yaml -o broken.yaml",
        "calibrate market.yaml -o market.yaml",
        "calibrate market.yaml --report market.params.yaml",
        "simulate market.yaml --deals deals.yaml -o deals.yaml",
    ],
)
def test_no_output_replaces_an_input(desk, command):
    small_book(desk, CAP, simulation={"paths": 32})
    desk.write("broken.yaml", "grid: [")
    desk.write("other.yaml", {"market": "broken.yaml", "deals": [CAP]})
    lmm("calibrate", "market.yaml")
    lmm("simulate", "market.yaml", "--paths", 32)
    before = {path: path.read_bytes() for path in desk.folder.iterdir()}
    ran = lmm(*command.split())
    assert ran.code == 2 and "one of the inputs" in ran.err
    assert {path: path.read_bytes() for path in desk.folder.iterdir()} == before


def test_a_table_reads_in_an_ascii_locale(desk):
    small_book(desk)
    out = lmm("price", "deals.yaml", *FEW, encoding="ascii").out
    assert "-----" in out and "?" not in out


def test_validate_tells_each_kind_of_file(desk):
    small_book(desk)
    lmm("calibrate", "market.yaml", "-o", "fitted.yaml")
    desk.write("moves.yaml", {"scenarios": [{"name": "up", "curve": "1bp"}]})
    desk.write("bad.yaml", "scenarios:\n  - {name: up, curve: 0.25}")
    ran = lmm("validate", "market.yaml", "fitted.yaml", "bad.yaml", "deals.yaml", "moves.yaml")
    market = "a market of 6 rates and 5 vol quotes"
    assert re.findall(r"ok: (.*?): ([^,\n]*)", ran.out) == [
        ("market.yaml", market),
        ("fitted.yaml", market),
        ("deals.yaml", "2 deals"),
        ("moves.yaml", "1 scenario"),
    ]
    assert ran.code == 2 and ran.err.startswith("error: bad.yaml:2: scenarios[0].curve: '0.25' as a shift would be 25%")
    in_folder = lmm("validate", ".")
    assert (in_folder.code, in_folder.err, in_folder.out.count("ok:")) == (2, ran.err, 4)


def test_init_copies_the_examples_and_keeps_what_is_there(desk):
    mine = desk.write("work/configs/bermudan.yaml", "mine")
    ran = lmm("init", "work")
    assert ran.code == 0 and "bermudan.yaml differs" in ran.err and mine.read_text() == "mine"
    assert (desk.folder / "work/market_data/market.yaml").read_bytes() == (
        ROOT / "market_data/market.yaml"
    ).read_bytes()
    assert lmm("init", mine).code == 2


@pytest.mark.parametrize(
    ("markets", "deals"),
    [("market_data", "configs"), ("../shared/contract/markets", "../shared/contract/deals")],
    ids=["examples", "contract"],
)
def test_the_schemas_accept_the_examples_and_refuse_a_wrong_key(markets, deals):
    if markets.startswith("../shared") and not (ROOT / markets).is_dir():
        pytest.skip("the contract's examples are not beside the checkout")
    jsonschema = pytest.importorskip("jsonschema")
    checkers = {
        kind: jsonschema.Draft202012Validator(lmm("schema", kind).json)
        for kind in ("market", "deal", "scenarios", "credit")
    }
    for folder, kind in ((ROOT / markets, "market"), (ROOT / deals, "deal")):
        paths = set(folder.glob("*.yaml")) - set(folder.glob("*.params.yaml"))
        assert paths
        for path in paths:
            data = as_an_editor_reads(yaml.safe_load(path.read_text("utf-8")))
            is_scenarios = "scenarios" in data or "history" in data
            checker = checkers["scenarios" if is_scenarios else "credit" if "counterparties" in data else kind]
            assert [error.message[:200] for error in checker.iter_errors(data)] == [], path
            assert not checker.is_valid(data | {"colour": "red"})
    assert checkers["deal"].is_valid({"deals": [CAP | {"market": "own.yaml"}]})
    assert not checkers["deal"].is_valid({"deals": [CAP | {"type": "collar"}]})


def as_an_editor_reads(data):
    if isinstance(data, dict):
        return {str(key): as_an_editor_reads(value) for key, value in data.items()}
    if isinstance(data, list):
        return [as_an_editor_reads(each) for each in data]
    return json.loads(json.dumps(data, default=str))
