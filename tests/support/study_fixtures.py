from concurrent.futures import Future

import pytest

from fadenum.studies.common import runner
from tests.support.studies import RELAY, UNRULY


@pytest.fixture
def files(tmp_path):
    """relay.toml and unruly.py, in the folder where `cli` runs."""
    (tmp_path / "relay.toml").write_text(RELAY)
    (tmp_path / "unruly.py").write_text(UNRULY)
    return tmp_path


class InProcess:
    """A pool without the second that each real worker takes to start. It notes what it ran."""

    def __init__(self):
        self.calls = []

    def capacity(self):
        return 2

    workers = capacity

    def submit(self, function, *arguments):
        self.calls.append(function.__name__)
        future = Future()
        future.set_result(function(*arguments))
        return future

    def share(self, value):
        return value

    def forward(self, future):
        return future.result()

    def end_stalled(self):
        pass

    def close(self):
        pass


@pytest.fixture
def pool(monkeypatch):
    pool = InProcess()
    monkeypatch.setattr(runner, "open_pool", lambda *settings: pool)
    return pool
