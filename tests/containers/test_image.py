import os
import shutil

import pytest

from fadenum.cli import COMMANDS
from tests.containers.tools import (
    BASE,
    IMAGE,
    OLDER,
    build,
    docker,
    give_to_user,
    in_image,
    shell_in_image,
    summary,
)

pytestmark = pytest.mark.timeout(900)

SMALL = "kelly-line --slots 40"
# Even --quick takes minutes, so this is the command with a smaller plan.
REPRODUCE = (
    "from fadenum.studies.paper import plan; from fadenum.studies.common import contraction; "
    "plan.QUICK = plan.Size('tiny', 1, 1, 30, (10, 30, 100), (1, 10), (0.0, 0.2), (10, 100)); "
    "contraction.NORM_STATES = 1; from fadenum.cli import main; main()"
)
# In this order, in one folder.
USES = {
    "run": f"fadenum run {SMALL} --out run",
    "report": "fadenum report run",
    "export": "for kind in npz mat csv; do fadenum export run run.$kind; done",
    "init": "fadenum init my.toml",
    "check": "fadenum check my.toml",
    "solve": "fadenum solve my.toml",
    "fit": "fadenum fit my.toml",
    "import": "printf 'source,target,snr\\na,b,9\\nb,c,6\\n' >links.csv; fadenum import links.csv --pair a c",
    "sweep": f"fadenum sweep {SMALL} --vary algorithm.name=pdsga,schur --seeds 1 --jobs 2",
    "backoff": f"fadenum backoff {SMALL} --outage 0.5 --seeds 2 --jobs 2",
    "reproduce": f'python -c "{REPRODUCE}" reproduce --quick --jobs 2',
    "latency": "fadenum latency kelly-line --periods 100 --seconds 0.5 --set run.lost_after_s=60",
    "advise": "fadenum advise --from runs/*-latency-* --rules pdsga --periods 100 --seconds 0.5 --budget 1",
    "deploy": "fadenum deploy --format systemd --out lab",
}
IN_COMPOSE = {"coordinator", "node", "watch"}


def test_no_command_is_left_out():
    assert USES.keys() | IN_COMPOSE == COMMANDS.keys()


@pytest.fixture(scope="module")
def folder(checkout, tmp_path_factory):
    return give_to_user(tmp_path_factory.mktemp("commands"))


@pytest.mark.parametrize("command", USES)
def test_a_command_works_and_ends(folder, command):
    assert "Traceback" not in shell_in_image(folder, USES[command])


def test_the_image_holds_no_key_and_is_not_root(checkout):
    script = "id -u; find /opt /work -name '*.secret' -o -name public.json"
    assert docker("run", "--rm", "--network=none", "--entrypoint=sh", IMAGE, "-c", script) == "10001"


def test_the_image_is_compiled_and_holds_no_compiler(folder):
    printed = shell_in_image(folder, f"fadenum --version; fadenum run {SMALL} --out compiled")
    assert "The core is compiled." in printed and "not compiled" not in printed
    assert summary(folder / "compiled")["compiled"] is True
    compilers = "find / -xdev -name 'ziglang*' -o -name cc1 -o -name Cython 2>/dev/null || true"
    assert shell_in_image(folder, compilers) == ""


@pytest.fixture(scope="module")
def unusual(checkout, tmp_path_factory):
    """An image that was built without ziglang, and with an older version of one library."""
    clone, image = tmp_path_factory.mktemp("unusual") / "clone", f"{IMAGE}-unusual"
    left_out = shutil.ignore_patterns("ziglang-*", "results")
    shutil.copytree(checkout, clone, ignore=left_out, copy_function=os.link)
    build(clone, image, OLDER)
    yield image
    docker("rmi", image)


def test_an_image_that_had_no_compiler_runs_and_says_so(unusual, folder):
    printed = shell_in_image(folder, f"fadenum run {SMALL} --out uncompiled", unusual)
    [line] = (line for line in printed.splitlines() if "compiled," in line)
    assert "no C compiler worked" in line and line.endswith("docker compose build --no-cache")
    found = summary(folder / "uncompiled")
    assert (found["status"], found["compiled"]) == ("complete", False)


def test_another_version_of_a_library_replaces_the_images_own(unusual):
    def installed(image):
        script = "cd /opt/venv/lib/python3*/site-packages && ls -d fadenum-* tomli_w-*"
        return docker("run", "--rm", "--network=none", "--entrypoint=sh", image, "-c", script).split()

    (ours, usual), found = installed(IMAGE), installed(unusual)
    assert found == [ours, "tomli_w-1.0.0.dist-info"] != [ours, usual]


# With no systemd here, the last steps do to /home what the unit's two settings ask for.
INSTALL = r"""set -eu
mine='/home/me/my pythons/3.11'
mkdir -p "$mine/bin" "$mine/lib" /home/me/bin /etc/systemd/system
cp /usr/bin/python3.11 "$mine/bin" && cp -r /usr/lib/python3.11 "$mine/lib"
ln -s "$mine/bin/python3.11" /home/me/bin/python3
chmod 700 /home/me
ln -s /bin/true /usr/local/bin/systemctl
PYTHON=/home/me/bin/python3 PIP_COMPILE=0 FADENUM_UNCOMPILED=1 sh /lab/install.sh

unit=/etc/systemd/system/fadenum-coordinator.service
grep -qx ProtectHome=tmpfs $unit
shown=$(sed -n 's/^BindReadOnlyPaths="\(.*\)"$/\1/p' $unit)
mv /home /hidden && mkdir -p "${shown%/*}" && mv "/hidden${shown#/home}" "$shown"
setpriv --reuid fadenum --regid fadenum --clear-groups sh /opt/fadenum/start/coordinator.sh --help
"""


def test_units_can_run_a_python_that_lives_in_a_home_folder(checkout, wheels, tmp_path):
    in_image(give_to_user(tmp_path), "deploy", "kelly-line", "--format", "systemd", "--out", "lab")
    shutil.copytree(wheels, tmp_path / "lab/source/compose/wheels", dirs_exist_ok=True)
    (tmp_path / "lab/venv.py").write_text("raise SystemExit('root ran a file of the folder')")
    printed = docker("run", "--rm", "--network=none", "-v", f"{tmp_path}/lab:/lab", BASE, "sh", "-c", INSTALL)
    assert "Usage: fadenum coordinator" in printed
