"""The README's first command and the tutorial, run from the pages themselves.

These hold the pages to the program. Other tests hold the program to independent values.
"""

import json
import re

from tests.cli.running import lmm
from tests.docs.pages import code_blocks, words
from tests.support import ROOT

TUTORIAL = ROOT / "docs" / "tutorial.md"


def test_the_readmes_first_command_prints_what_it_shows(desk, monkeypatch):
    monkeypatch.chdir(desk.examples())
    command, shown = code_blocks(ROOT / "README.md")[:2]
    program, *arguments = words(command.text.split("&&")[-1])
    ran = lmm(*arguments)
    messages = [line for line in ran.err.splitlines() if "compiling kernels" not in line]
    assert program.endswith("/lmm") and ran.code == 0
    assert "warning" not in ran.err
    assert shown.text.splitlines() == messages + [line.rstrip() for line in ran.out.splitlines()]


def test_the_tutorial_shows_the_files_as_they_are():
    listings = [block for block in code_blocks(TUTORIAL) if block.language in ("csv", "yaml")]
    assert len(listings) == 4
    for listing in listings:
        name = re.findall(r"`((?:configs|market_data)/\S+)`", listing.introduction)[-1]
        lines = (ROOT / name).read_text("utf-8").splitlines()
        assert listing.text.splitlines() == [line for line in lines if not line.startswith("#")], name


def run_lines(script, monkeypatch):
    """Each line must end with the exit code in its comment, or else with 0 and no warning. Returns the last output."""
    printed = ""
    for line in script.replace("\\\n", "").splitlines():
        match words(line):
            case ["set", "-e"]:
                pass
            case ["cd", folder]:
                monkeypatch.chdir(folder)
            case ["lmm", *arguments]:
                ran = lmm(*arguments)
                stated = re.search(r"# exit code (\d+)", line)
                assert ran.code == (int(stated[1]) if stated else 0), ran.err
                assert stated or "warning" not in ran.err
                printed = ran.out
            case _:
                raise AssertionError(f"this test cannot run: {line}")
    return printed


def test_the_tutorials_commands_print_its_excerpts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = ""
    for block in code_blocks(TUTORIAL):
        if block.language == "sh":
            printed = run_lines(block.text, monkeypatch)
        elif block.language == "text":
            unread = (line.split() for line in printed.splitlines())
            for line in filter(None, block.text.splitlines()):
                assert line.split() in unread, f"'{line}' is missing from, or out of order in:\n{printed}"
    results = json.loads((tmp_path / "desk" / "prices.json").read_text("utf-8"))["results"]
    assert [(row["id"], row["status"]) for row in results] == [("european", "ok"), ("bermudan", "ok")]
    assert all(row["greeks"]["delta"] for row in results)
