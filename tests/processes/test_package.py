import os
import subprocess
import sys
import zipfile

import pytest

from node_agent.compiled import COMPILED
from tests.support.paths import ROOT


@pytest.mark.slow
def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(
        build, cwd=ROOT, env=os.environ | {"FADENUM_BUILD_FOLDER": str(ROOT / "build")}, check=True
    )
    site = tmp_path / "site"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True)

    assert python("-c", "import coordinator; print(coordinator.__file__)").startswith(str(site))
    assert not COMPILED or "The core is compiled." in python("-m", "fadenum", "--version")
    assert "pdsga on 7 processes, lockstep clock: complete" in python(
        "-m", "fadenum", "run", "--slots", "100"
    )
    assert len(list(tmp_path.glob("runs/paper-*/report.html"))) == 1
