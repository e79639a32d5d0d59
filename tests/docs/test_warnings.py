"""docs/warnings.md, the list of codes and the code that gives them all agree."""

import re
import shlex

from lmmcli.codes import WARNING_CODES, ErrorCode
from tests.cli.running import lmm
from tests.support import ROOT

WARNINGS, ERRORS = (ROOT / "docs" / "warnings.md").read_text("utf-8").split("\n## Errors\n")


def explained(text):
    """The codes that have a row with a cause and a remedy."""
    return sorted(re.findall(r"^\| `([a-z-]+)` \| [^|]+ \| [^|]+ \|$", text, re.MULTILINE))


def test_each_code_has_one_row():
    assert explained(WARNINGS) == sorted(WARNING_CODES)
    assert explained(ERRORS) == sorted(ErrorCode.__args__)


def test_each_code_is_given_somewhere():
    """Mypy checks the converse."""
    source = "".join(path.read_text("utf-8") for path in (ROOT / "lmmcli").rglob("*.py") if path.name != "codes.py")
    assert [code for code in (*WARNING_CODES, *ErrorCode.__args__) if f'"{code}"' not in source] == []


def test_the_example_is_accepted_only_for_its_allow(desk, monkeypatch):
    monkeypatch.chdir(desk.examples())
    (command,) = re.findall(r"^lmm (.+)$", WARNINGS, re.MULTILINE)
    *strict, _, code = shlex.split(command)
    allowed = lmm(*strict, "--allow", code, "--paths", 16384)
    assert allowed.code == 0 and f"[{code}]" in allowed.err
    assert lmm(*strict, "--paths", 16384).code == 4
