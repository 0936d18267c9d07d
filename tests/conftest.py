import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from fadenum.uncompiled import core_line
from node_agent import compiled, plugins, rules  # noqa: F401  (the built-in rules register before any test)
from tests.support.paths import ROOT

pytest_plugins = ["tests.support.study_fixtures"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_sessionstart():
    """CI, and a run that asks for bounds checks, must not pass on the uncompiled source."""
    if (compiled.is_set("CI") or compiled.is_set(compiled.CHECKED)) and not compiled.COMPILED:
        pytest.exit(core_line(), returncode=1)


def pytest_terminal_summary(terminalreporter):
    if not compiled.COMPILED:
        terminalreporter.write_line(core_line(), yellow=True)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def own_plugins(monkeypatch):
    """What one test loads must not take a name from another's."""
    plugins.load_entry_points()
    monkeypatch.setattr(plugins, "_classes", {kind: dict(named) for kind, named in plugins._classes.items()})
    for name in ("_files", "_sources"):
        monkeypatch.setattr(plugins, name, dict(getattr(plugins, name)))


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout, which the project does not ship."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data is not beside the checkout")
    return folder


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in a scratch folder."""

    def call(*args, cwd=None, env=None):
        return subprocess.run(
            [sys.executable, "-m", "fadenum", *map(str, args)],
            cwd=cwd or tmp_path,
            env={**os.environ, **(env or {})},
            capture_output=True,
            text=True,
            timeout=280,
        )

    return call
