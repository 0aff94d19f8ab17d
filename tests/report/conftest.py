import functools

import pytest
from matplotlib.figure import Figure

from tests.report import problems


@pytest.fixture(scope="session")
def runs():
    """A problem's run by its name, sampled once."""
    return functools.cache(lambda name: getattr(problems, name)())


@pytest.fixture
def ax():
    return Figure().add_subplot()
