import shutil

import pytest
from matplotlib.figure import Figure

from tests.support.releases import RELEASES


@pytest.fixture
def version():
    """The release whose files a test gets, unless the test is parametrized by this name."""
    return "0.1.0"


@pytest.fixture
def saved(version, tmp_path, monkeypatch):
    """Work in a copy of the release's files."""
    folder = shutil.copytree(RELEASES / version, tmp_path / "saved")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(autouse=True)
def blank_plots(monkeypatch):
    """Plots are built from the data and saved, but not inked, which would take most of these tests' time."""
    monkeypatch.setattr(Figure, "draw", lambda *_: None)
