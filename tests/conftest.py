import pytest
from hypothesis import settings

from tests.support import Desk

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
