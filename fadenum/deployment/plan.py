"""A deployment before it is written: its machines, and the command line of each process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

from fadenum.deployment.hosts import DEFAULT_PORT, Machine
from node_agent.wire import keys


class MachineOutline(TypedDict):
    name: str
    folder: str
    address: str
    bind: str
    ports: list[int]
    coordinator: bool
    nodes: list[str]


class Outline(TypedDict):
    format: int
    launcher: str
    machines: list[MachineOutline]


@dataclass(frozen=True)
class Process:
    name: str  # safe as the name of a service, a volume or a file
    owner: keys.Owner
    machine: Machine
    arguments: tuple[str, ...]  # of the `fadenum` command; paths are relative to the machine's folder

    @property
    def secret(self) -> str:
        return keys.secret_file(self.owner)


def process_name(owner: keys.Owner) -> str:
    return "coordinator" if owner is None else keys.file_stem(owner)


@dataclass(frozen=True)
class Variables:
    """The names that a container takes from the environment of whoever starts it."""

    coordinator: Sequence[str]
    node: Sequence[str]


@dataclass(frozen=True)
class Plan:
    format: str
    machines: Sequence[Machine]
    placed: bool  # by a host file
    wait_s: float  # how long a node looks for the coordinator
    variables: Variables
    scenario: str = "scenario/scenario.toml"
    plugins: Sequence[str] = ()
    stay: bool = False  # whether nodes wait for the next run, unless a variable says otherwise
    name: str = "fadenum"  # tells its containers and volumes from those of other deployments

    @property
    def node_defaults(self) -> Mapping[str, str]:
        return {"FADENUM_WAIT": f"{self.wait_s:g}"} | ({"FADENUM_STAY": "1"} if self.stay else {})

    @property
    def private_network(self) -> bool:
        """Each process then has an address of its own, and finds the coordinator by its service's name."""
        return self.format == "swarm" or (self.format == "compose" and not self.placed)

    @property
    def folder_per_machine(self) -> bool:
        return self.placed and self.format != "swarm"

    @cached_property
    def leader(self) -> Machine:
        return next(machine for machine in self.machines if machine.coordinates)

    def processes(self, *machines: Machine) -> list[Process]:
        return [
            Process(process_name(owner), owner, machine, self._arguments(owner, machine, port))
            for machine in machines
            for owner, port in zip(machine.owners, machine.ports, strict=True)
        ]

    def _arguments(self, owner: keys.Owner, machine: Machine, port: int) -> tuple[str, ...]:
        if self.private_network:
            listen, coordinator = f"0.0.0.0:{DEFAULT_PORT}", f"coordinator:{DEFAULT_PORT}"
            advertise: tuple[str, ...] = ()
        else:
            listen = _endpoint(machine.bind, port)
            coordinator = _endpoint(self.leader.address, self.leader.port)
            advertise = ("--advertise", _endpoint(machine.address, port))
        if owner is None:
            role: tuple[str, ...] = ("coordinator", self.scenario, "--out-under", "results")
        else:
            role = ("node", "--id", owner, "--coordinator", coordinator, *advertise)
        folder = "/run/secrets" if self.format == "swarm" else "keys"
        named = ("--machine", machine.name) if self.placed else ()
        return (*role, "--listen", listen, "--keys", folder, *named, *self._plugin_arguments)

    @property
    def watch_arguments(self) -> tuple[str, ...]:
        return ("watch", "results", "--in-container", "--port", "8750", *self._plugin_arguments)

    @property
    def _plugin_arguments(self) -> list[str]:
        return [word for file in self.plugins for word in ("--plugin", file)]

    def outline(self) -> Outline:
        """What plan.json holds, for scripts that copy the folders or open the ports."""
        return {
            "format": 1,
            "launcher": self.format,
            "machines": [
                {
                    "name": machine.name,
                    "folder": machine.folder if self.folder_per_machine else ".",
                    "address": machine.address,
                    "bind": machine.bind,
                    "ports": [] if self.private_network else list(machine.ports),
                    "coordinator": machine.coordinates,
                    "nodes": machine.nodes,
                }
                for machine in self.machines
            ],
        }


def _endpoint(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
