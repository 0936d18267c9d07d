"""Writes a deployment: for each machine its launch files, its own secret keys, and fadenum's source."""

import json
import os
import secrets
import shutil
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path

from coordinator.scenario import Scenario, save
from coordinator.scenario.layout import to_toml
from fadenum.deployment.hosts import HOST_NAME, Machine, one_machine, read_hosts
from fadenum.deployment.launchers import launch_files, render
from fadenum.deployment.plan import Plan, Variables
from fadenum.folders import claim_folder
from node_agent import plugins
from node_agent.errors import InputError
from node_agent.wire import keys

# Time for one person to start every machine by hand, and for each to build its image.
SPREAD_WAIT_S = 600
START_S = 2  # for each container, on a slow machine

PACKAGES = ("fadenum", "coordinator", "node_agent")
PROJECT_FILES = ("pyproject.toml", "README.md", "compose/Dockerfile", "compose/offline.sh")


def deploy(
    scenario: Scenario, out: Path, hosts: Path | None, format: str, variables: Variables, stay: bool = False
) -> tuple[Plan, str]:
    """Fills `out`, which must be new or empty, or else leaves it as it was. Gives the instructions too."""
    node_ids = [node.id for node in scenario.nodes]
    machines = read_hosts(hosts, node_ids) if hosts else [one_machine(node_ids)]
    for machine in machines:
        if format == "swarm" and not HOST_NAME.fullmatch(machine.name):
            raise InputError(
                f"{hosts}: in a swarm, {machine.name!r} must be a name that `docker node ls` shows"
            )
    if "join_timeout_s" not in scenario.run.model_fields_set:
        usual = SPREAD_WAIT_S if hosts or format == "swarm" else scenario.run.join_timeout_s
        scenario = scenario.with_overrides({"run.join_timeout_s": max(usual, START_S * len(node_ids))})
    # Numbered, since two files may share a name and a name may hold anything.
    own_code = {f"plugins/plugin{number}.py": file for number, file in enumerate(plugins.files(), 1)}
    plan = Plan(
        format,
        machines,
        hosts is not None,
        scenario.run.join_timeout_s,
        variables,
        plugins=list(own_code),
        stay=stay,
        name=f"fadenum-{secrets.token_hex(4)}",
    )
    instructions = render("instructions.txt", plan, out=os.path.realpath(out), installed=_installed(scenario))

    try:
        existed = out.exists()
        if existed and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out} exists, and a deployment is never overwritten; choose another --out")
        claim_folder(out, "README.txt")
        try:
            _write_folders(out, plan, scenario, own_code)
            _write(out / "README.txt", instructions)
            _write(out / "plan.json", json.dumps(plan.outline(), indent=2) + "\n")
        except BaseException:
            _empty(out)
            if not existed:
                out.rmdir()
            raise
    except OSError as error:
        raise InputError(f"cannot write the deployment in {out}: {error.strerror or error}") from None
    return plan, instructions


def _installed(scenario: Scenario) -> list[str]:
    """The modules that give the rule or the problem through an entry point. We cannot copy those."""
    wanted = {"rule": scenario.algorithm.name, "problem": scenario.problem.name}
    classes = [plugins.find(kind, name) for kind, name in wanted.items() if name in plugins.names(kind)]
    modules = {cls.__module__ for cls in classes if cls.__module__.partition(".")[0] not in PACKAGES}
    return sorted(module for module in modules if not module.startswith("fadenum_plugin_"))


def _write_folders(out: Path, plan: Plan, scenario: Scenario, own_code: Mapping[str, Path]) -> None:
    made = keys.generate(node.id for node in scenario.nodes)
    groups: dict[Path, Sequence[Machine]] = {out: plan.machines}
    if plan.folder_per_machine:
        groups = {out / machine.folder: [machine] for machine in plan.machines}
    for folder, machines in groups.items():
        for name, text in launch_files(plan, machines).items():
            _write(folder / name, text)
        _write(folder / ".gitignore", "keys/\nresults/\nbase.tar\n")
        for name, file in own_code.items():
            (folder / "plugins").mkdir(exist_ok=True)
            shutil.copyfile(file, folder / name)
        if plan.leader in machines:
            _save_scenario(scenario, folder / "scenario")
            (folder / "results").mkdir()
            (folder / "results").chmod(0o755)  # the live page runs as the image's user
        # A container's user must read these, whatever the umask was.
        for path in (path for name in ("scenario", "plugins") for path in folder.glob(f"{name}/*")):
            path.chmod(0o644)
            path.parent.chmod(0o755)
        _copy_source(folder / "source")
        made.write(folder / "keys", [owner for machine in machines for owner in machine.owners])


def _save_scenario(scenario: Scenario, folder: Path) -> None:
    path = save(scenario, folder)
    # A warm-up of the default length is left out, so that it follows FADENUM_SLOTS.
    if scenario.run.warmup == scenario.run.slots // 10:
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        del tables["run"]["warmup"]
        _write(path, to_toml(tables))


def _copy_source(folder: Path) -> None:
    """The code that is running, laid out as a checkout, so that all machines build the same version."""
    here = Path(__file__).parent
    root = here.parent.parent
    # A wheel carries the project's files inside this package.
    project = here / "project" if (here / "project").is_dir() else root
    # Each machine compiles the core for itself.
    left_out = shutil.ignore_patterns("__pycache__", "project", "*.so", "_built.*")
    for package in (*(root / name for name in PACKAGES), project / "compiling"):
        shutil.copytree(package, folder / package.name, ignore=left_out)
    (folder / "compose/wheels").mkdir(parents=True)
    for name in PROJECT_FILES:
        shutil.copy(project / name, folder / name)


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", errors="surrogateescape", newline="\n")


def _empty(folder: Path) -> None:
    for path in folder.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
