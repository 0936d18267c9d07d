"""The `fadenum` command. It imports a subcommand only when that is run, so help and nodes start fast."""

import importlib
import os
import sys

import click

from fadenum import streams
from fadenum.uncompiled import core_line
from node_agent import __version__
from node_agent.errors import EXIT_INTERRUPTED, NO_FILE_LEFT, ClusterError, FadenumError, OutOfFiles

# name: (module in fadenum.commands, the line in `fadenum --help`)
COMMANDS = {
    "advise": ("advise", "Measure your cluster, and say which rule to run at which period."),
    "run": ("run", "Track a fading network's optimum, one process per node."),
    "watch": ("watch", "Show a run on a live page, while it goes or afterwards."),
    "solve": ("solve", "Print the optimum at the mean SNRs."),
    "init": ("init", "Write a commented scenario to start from."),
    "check": ("check", "Validate a scenario."),
    "import": ("import_", "Make a scenario from a topology or a K7 trace."),
    "fit": ("fit", "Fit a Markov chain to a scenario's channel."),
    "report": ("report", "Rebuild the summary and report of a run or a study."),
    "export": ("export", "Write a run's trajectories as .npz, .mat or .csv."),
    "sweep": ("sweep", "Run a grid of settings over several seeds."),
    "backoff": ("backoff", "Find the smallest backoff that meets an outage target."),
    "reproduce": ("reproduce", "Make the paper's Table I and Figs. 4 to 8."),
    "latency": ("latency", "Measure latency and tracking error against the period."),
    "deploy": ("deploy", "Write keys and launch files for containers or machines."),
    "coordinator": ("coordinator", "Be the coordinator of a deployment."),
    "node": ("node", "Be one node of a deployment."),
}


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"fadenum.commands.{COMMANDS[cmd_name][0]}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, line) for name, (_, line) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except FadenumError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(error.exit_code)
        except OSError as error:
            if error.errno not in NO_FILE_LEFT:
                raise
            click.echo(f"Error: {OutOfFiles()}", err=True)
            sys.exit(OutOfFiles.exit_code)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            sys.exit(EXIT_INTERRUPTED)


def _show_version(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        click.echo(f"fadenum, version {__version__}\n{core_line()}")
        ctx.exit()


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and whether the core is compiled, and exit.",
)
def cli() -> None:
    """Emulate distributed network utility maximisation over fading wireless channels.

    Start with `fadenum run`, which runs the paper's network on seven processes, or with `fadenum advise`.
    """


def main() -> None:
    # Before numpy loads: the matrices are small, and idle BLAS threads spin on the cores that nodes need.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    streams.harden()
    try:
        cli(prog_name="fadenum")
    except SystemExit as end:
        if (lost := streams.lost_output()) is None:
            raise
        click.echo(f"Error: cannot write to standard output: {lost.strerror}. All files are kept.", err=True)
        sys.exit(EXIT_INTERRUPTED if end.code == EXIT_INTERRUPTED else ClusterError.exit_code)
