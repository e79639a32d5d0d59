import shutil
import sys

import pytest

from lmmcli import InputError
from lmmcli.pricing.gpu.card import the_card
from tests.gpu import host


@pytest.fixture(autouse=True)
def _no_card_is_kept():
    the_card.cache_clear()
    yield
    the_card.cache_clear()


@pytest.fixture
def host_card(monkeypatch):
    """The host build, in CuPy's place."""
    if not shutil.which("g++"):
        pytest.skip("the host build of the GPU's kernels needs g++")
    monkeypatch.setitem(sys.modules, "cupy", host)
    return the_card()


@pytest.fixture(params=["host build", "card"])
def card(request):
    """A test that takes this runs on the host build, and again on a real card where there is one."""
    if request.param == "host build":
        return request.getfixturevalue("host_card")
    try:
        return the_card()
    except InputError:
        pytest.skip("needs an NVIDIA card and lmmcli[gpu]")
