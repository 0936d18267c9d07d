"""What the tests of released interfaces share."""

from click.testing import CliRunner

from fadenum.cli import cli
from tests.support.paths import ROOT

RELEASES = ROOT / "tests" / "releases"
RELEASE = RELEASES / "0.1.0"
VERSIONS = ("0.1.0", "0.2.0")


def command(*arguments, env=None):
    """What a command prints. It runs in this process, and must succeed."""
    done = CliRunner().invoke(cli, list(map(str, arguments)), env=env, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def key_paths(value, prefix=""):
    """Every key at any depth, as `latency.nodes.wait_ms`."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if isinstance(value, dict):
        return {path for key in value for path in (prefix + key, *key_paths(value[key], f"{prefix}{key}."))}
    return set()
