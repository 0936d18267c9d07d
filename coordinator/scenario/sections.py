"""The tables of a scenario file. Each key's description is also its line in docs/scenarios.md."""

import math
import numbers
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool

from coordinator.reading import Id, Number, Section, Whole, choice
from coordinator.reading.text import MAX_NESTING
from coordinator.reading.toml import FreeTable
from coordinator.reading.validation import as_id, shown

DEFAULT_SNR_DB = 10.0
MAX_SNR_DB = 200.0
DEFAULT_NOISE_DBM = -95.0
LEAST_TARGET = 1e-9
ANY_VALUE = "*"
FLOW_POWER = "flow-power"
PHYSICAL_LAYERS = (FLOW_POWER,)


def _listed(value: object) -> object:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return value if isinstance(value, list | tuple) else [value]


def _plain(value: object, depth: int = 0) -> object:
    """What both TOML and msgpack can carry, since options are saved with a run and sent to nodes."""
    if depth > MAX_NESTING:
        raise ValueError(f"is nested deeper than the limit of {MAX_NESTING}")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, bool | str) or (isinstance(value, numbers.Integral) and abs(int(value)) < 2**63):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    raise ValueError(f"takes text, finite numbers, true, false, lists and tables, not {shown(value)}")


def _conditions(value: object) -> object:
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a table such as {{ rnti = 4 }}, not {shown(value)}")
    return {
        as_id(column): tuple(map(as_id, wanted)) if isinstance(wanted, list | tuple) else as_id(wanted)
        for column, wanted in value.items()
    }


def _spans(value: object) -> object:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        raise ValueError(f"must list spans of seconds, such as [[0, 5], [8, inf]], not {shown(value)}")
    spans = [value] if value and not isinstance(value[0], list | tuple) else value
    for span in spans:
        if not isinstance(span, list | tuple) or len(span) != 2 or not all(map(_is_time, span)):
            raise ValueError(
                f"{shown(span)} is not a span of seconds from 0 on, such as [2, 3.5] or [8, inf]"
            )
        if not span[0] < span[1]:
            raise ValueError(f"the span {shown(span)} must end after it begins")
    return tuple((float(start), float(end)) for start, end in spans)


def from_percent(text: str) -> float:
    return float(text.strip().removesuffix("%")) / 100


def _share(value: object) -> object:
    if isinstance(value, str) and value.strip().endswith("%"):
        with suppress(ValueError):
            return from_percent(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and 1 <= value < 100:
        raise ValueError(f'is a share: for {value:g}% write {value / 100:g} or "{value:g}%"')
    return value


def _is_time(value: object) -> bool:
    return (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and (0 <= value < 1e300 or value == math.inf)
    )


Spans = Annotated[tuple[tuple[float, float], ...], BeforeValidator(_spans)]
Position = Annotated[
    tuple[Annotated[Number, Field(ge=-1e12, le=1e12)], ...], Field(min_length=2, max_length=3)
]
Options = Annotated[FreeTable, BeforeValidator(_plain)]
Decibels = Annotated[Number, Field(ge=-MAX_SNR_DB, le=MAX_SNR_DB)]
Milliseconds = Annotated[Number, Field(ge=0, le=3.6e6)]
Share = Annotated[Number, Field(ge=0, le=1)]


class Node(Section):
    id: Id = Field(description="Its name in the links")
    power: Number = Field(
        default=0.0, ge=0, le=1e30, description="Its budget over all links and subbands, linear"
    )
    power_dbm: Decibels | None = Field(default=None, description="Its budget in dBm, in place of `power`")
    position: Position | None = Field(
        default=None, description="x, y and perhaps z, in metres; gives the SNR of links without `snr_db`"
    )


class Link(Section):
    id: Id = Field(
        default="", description="Its name in results; with the seed, it decides how the link fades"
    )
    source: Id = Field(alias="from", description="The transmitter")
    target: Id = Field(alias="to", description="The receiver")
    snr_db: Annotated[tuple[Decibels, ...], BeforeValidator(_listed)] = Field(
        default=(DEFAULT_SNR_DB,), description="Mean SNR at unit power: one value, or one per subband"
    )
    columns: Annotated[tuple[Id, ...], BeforeValidator(_listed)] = Field(
        default=(), description="`trace`: the column of each subband, by name or by position from 1"
    )
    where: Annotated[dict[str, str | tuple[str, ...]], BeforeValidator(_conditions)] = Field(
        default={},
        description="`trace`: its rows, as columns with a value, or with a list of one per subband",
    )
    down: Spans = Field(default=(), description="The spans of seconds in which it carries nothing")

    def where_on(self, subband: int) -> dict[str, str]:
        return {
            name: value if isinstance(value, str) else value[subband] for name, value in self.where.items()
        }

    def __hash__(self) -> int:
        return hash((self.id, self.source, self.target, self.snr_db, self.columns))


class Flow(Section):
    id: Id = Field(default="", description="Its name in results")
    path: tuple[Id, ...] = Field(min_length=2, description="The nodes from source to destination")
    weight: Number = Field(default=1.0, gt=0, le=1e30, description="Multiplies its utility")
    utility: Annotated[str, choice("log1p", "log", "alpha")] = Field(
        default="log1p", description="`log1p` is log(1 + r), `log` is log r, `alpha` is r^(1−α)/(1−α)"
    )
    alpha: Number = Field(
        default=2.0, gt=0, le=20, description="α of the utility `alpha`, which it implies; 1 is `log`"
    )
    active: Spans | None = Field(
        default=None, description="The spans of seconds in which it has data to send"
    )


class Radio(Section):
    bandwidth_mhz: Annotated[Number, Field(ge=1e-6, le=1e6)] | None = Field(
        default=None, description="Shared equally by the subbands. With it, rates are also in Mbit/s"
    )
    carrier_ghz: Annotated[Number, Field(ge=1e-6, le=1e3)] | None = Field(
        default=None, description="For the path loss and the Doppler shift"
    )
    noise_figure_db: Number = Field(
        default=7.0, ge=0, le=100, description="The noise over kT at 290 K, which is −174 dBm/Hz"
    )
    path_loss_exponent: Number = Field(
        default=3.0, gt=0, le=10, description="Holds from 1 m on; up to there the loss is that of free space"
    )


class Channel(Section):
    model: Annotated[str, choice("ring", "rayleigh", "clarke", "trace", "static")] = Field(
        default="ring", description="`ring`, `rayleigh`, `clarke`, `trace` or `static`"
    )
    states: Whole = Field(
        default=4, ge=1, le=256, description="`ring`, `rayleigh`: Q, the number of gain levels"
    )
    sojourn_slots: Number = Field(
        default=100.0,
        ge=1,
        description="`ring`: N̄, the mean number of slots between changes in the whole network",
    )
    doppler_hz: Number = Field(
        default=5.0, ge=0, le=1e9, description="`rayleigh`, `clarke`: the largest Doppler shift"
    )
    speed_kmh: Annotated[Number, Field(ge=0, le=1e6)] | None = Field(
        default=None, description="With `radio.carrier_ghz`, in place of `doppler_hz`"
    )
    rician_k: Number = Field(
        default=0.0, ge=0, description="`clarke`: the power of the direct path over that of the rest, linear"
    )
    file: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = Field(
        default=None, description="`trace`: a table or an array, relative to the scenario file"
    )
    sheet: Id | None = Field(default=None, description="`trace`: the sheet of an .xlsx file")
    variable: Id | None = Field(default=None, description="`trace`: the array of a .npz or .mat file")
    unit: Annotated[str, choice("db", "linear", "dbm", "path-loss-db")] | None = Field(
        default=None, description="`trace`: `db`, `linear`, `dbm` or `path-loss-db`"
    )
    noise_dbm: Annotated[Number, Field(ge=-250, le=0)] | None = Field(
        default=None, description="`trace`: the noise floor under `dbm` and `path-loss-db`"
    )
    time_column: Id | None = Field(
        default=None, description="`trace`: the column of times or dates; without it, one row is one slot"
    )
    time_unit: Annotated[str, choice("s", "ms", "us", "ns", "days")] | None = Field(
        default=None, description="`trace`: `s`, `ms`, `us`, `ns` or `days`, where times are plain numbers"
    )
    date_order: Annotated[str, choice("dmy", "mdy")] | None = Field(
        default=None, description="`trace`: `dmy` or `mdy`, where dates such as 01/02/2024 could be either"
    )
    loop: StrictBool = Field(default=False, description="`trace`: start again at the end of the file")
    estimation_error_db: Number = Field(
        default=0.0,
        ge=0,
        le=30,
        description="The standard deviation of the error in the gains that nodes get",
    )


class Algorithm(Section):
    name: Id = Field(default="pdsga", description="The update rule: a built-in one, or a plugin's")
    regularization: Number | None = Field(
        default=None,
        gt=0,
        le=1,
        description="One ε for all the rules' variables. Unset, each gets its own, too small to bias a rate",
    )
    backoff: Number = Field(default=0.0, ge=0, le=1e6, description="K, the margin kept on every constraint")
    feasible: StrictBool = Field(
        default=False, description="Commit only what fits the gains that the nodes know"
    )
    outage_target: Annotated[
        Annotated[Number, Field(ge=LEAST_TARGET, lt=1)] | None, BeforeValidator(_share)
    ] = Field(default=None, description='A `flow_outage` to hold, such as 0.01 or "1%"; implies `feasible`')
    margin_db: Number = Field(
        default=0.0,
        ge=0,
        le=60,
        description="Or a fixed margin on the gains; implies `feasible`",
    )
    options: Options = Field(default={}, description="Settings of the rule")


class Problem(Section):
    name: Id = Field(default=FLOW_POWER, description="What is optimised: a built-in problem, or a plugin's")
    options: Options = Field(default={}, description="Settings of the problem")

    @property
    def is_physical_layer(self) -> bool:
        """It is built in, and so knows its flows and links: it can follow a schedule, and stay feasible."""
        return self.name in PHYSICAL_LAYERS


class Run(Section):
    slots: Whole = Field(default=2000, ge=1, le=10**9, description="The length of the run")
    warmup: Whole = Field(default=0, ge=0, description="The first slots, which the metrics leave out")
    update_period: Whole = Field(
        default=1, ge=1, le=10**9, description="T̄, the slots from one update to the next"
    )
    seed: Whole = Field(default=1, ge=0, lt=2**63, description="Decides the fading and the impairments")
    start: Annotated[str, choice("cold", "optimum")] = Field(
        default="cold", description="`cold`, or at the `optimum` of the first slot"
    )
    engine: Annotated[str, choice("sockets", "inline")] = Field(
        default="sockets", description="`sockets` starts one process per node; `inline` runs them all in one"
    )
    clock: Annotated[str, choice("lockstep", "realtime")] = Field(
        default="lockstep", description="`lockstep` waits for every node; `realtime` waits for none"
    )
    slot_ms: Number = Field(default=10.0, ge=1e-6, le=8.64e7, description="The length of a slot")
    join_timeout_s: Number = Field(
        default=60.0, gt=0, le=1e6, description="How long to wait for all nodes to join"
    )
    lost_after_s: Number = Field(
        default=3.0, gt=0, le=1e6, description="The silence after which a node is lost"
    )
    hung_after_s: Number = Field(
        default=20.0, gt=0, le=1e6, description="How long one step of a node's rule may take"
    )

    @property
    def slot_s(self) -> float:
        return self.slot_ms / 1e3

    @property
    def period_ms(self) -> float:
        return self.update_period * self.slot_ms

    @property
    def period_s(self) -> float:
        return self.period_ms / 1e3


class Pair(Section):
    between: tuple[Id, ...] = Field(min_length=2, max_length=2, description="Two nodes; both directions")
    delay_ms: Milliseconds | None = Field(default=None, description="This pair's delay")
    jitter_ms: Milliseconds | None = Field(default=None, description="This pair's jitter")
    loss: Share | None = Field(default=None, description="This pair's loss")

    @property
    def a(self) -> str:
        return self.between[0]

    @property
    def b(self) -> str:
        return self.between[1]


class Impairment(Section):
    delay_ms: Milliseconds = Field(default=0.0, description="Added to each message between nodes, one way")
    jitter_ms: Milliseconds = Field(
        default=0.0, description="Each delay is uniform within ± this, and at least 0"
    )
    loss: Share = Field(default=0.0, description="The share of messages that are lost, from 0 to 1")
    per_hop: StrictBool = Field(
        default=False, description="Apply them once for each hop between the two nodes"
    )
    pairs: tuple[Pair, ...] = Field(default=(), description="Other values for some pairs of nodes")
