"""`fadenum deploy`: keys and launch files for containers or machines."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadenum.commands.options import SECTIONS, SHORT_VARIABLES, json_option, scenario_options
from fadenum.terminal import echo_json
from node_agent.compiled import UNCOMPILED

if TYPE_CHECKING:
    from coordinator.scenario import Scenario
    from fadenum.deployment.plan import Variables


def variables() -> "Variables":
    """Every FADENUM_* variable that the two commands of a deployment read."""
    from coordinator.reading.validation import keys_of
    from coordinator.scenario import Scenario
    from fadenum.commands import coordinator, node
    from fadenum.deployment.plan import Variables

    def of_options(command: click.Command) -> list[str]:
        return [option.envvar for option in command.params if isinstance(option.envvar, str)]

    tables = {name: table for name, table in keys_of(Scenario).items() if table and name in SECTIONS}
    keys = [f"{name}_{key}".upper() for name, table in tables.items() for key in keys_of(table)]
    overrides = [f"FADENUM_{name}" for name in (*SHORT_VARIABLES, *keys, "SET")]
    return Variables(
        sorted({*overrides, *of_options(coordinator.command), UNCOMPILED}),
        sorted({*of_options(node.command), UNCOMPILED}),
    )


@click.command("deploy")
@scenario_options
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="A new or empty folder."
)
@click.option(
    "--hosts",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Which nodes run on which machine, at which address. Without it, all run on one.",
)
@click.option(
    "--format",
    type=click.Choice(["compose", "swarm", "systemd"], case_sensitive=False),
    default="compose",
    show_default=True,
    help="A Compose file for each machine, one Swarm stack, or systemd units for each machine.",
)
@click.option(
    "--stay", is_flag=True, help="Nodes wait for the next run: only the coordinator is started again."
)
@json_option
def command(
    scenario: "Scenario", out: Path, hosts: Path | None, format: str, stay: bool, as_json: bool
) -> None:
    """Write keys and launch files, and print the commands to run and the ports to open.

    The scenario's trace and the --plugin files are copied in. A host file has one table for each machine:

    \b
        [[hosts]]
        name = "alpha"
        address = "192.0.2.11"   # what the other machines dial
        coordinator = true       # on exactly one host
        nodes = ["1", "2"]       # or other_nodes = true: a share of those that no host lists
        # bind = "0.0.0.0"       # where to listen, if not at the address
        # port = 7400            # the first port; each process takes one
    """
    from coordinator.channel import open_channel
    from coordinator.model import build_model
    from fadenum.deployment.folders import deploy

    # What the coordinator would refuse is refused here, before anything is carried to other machines.
    build_model(scenario)
    open_channel(scenario)
    plan, instructions = deploy(scenario, out, hosts, format, variables(), stay)
    click.echo(instructions, nl=False, err=as_json)
    if as_json:
        echo_json(plan.outline())


if __name__ == "__main__":
    from fadenum.deployment.launchers import ready_compose_file

    print(ready_compose_file(variables()), end="")
