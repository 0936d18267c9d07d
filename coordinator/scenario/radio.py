"""Engineers' units: the link budget from positions, Doppler from a speed, dBm and Mbit/s."""

import math

import numpy as np

from coordinator.scenario.keys import Keys
from coordinator.scenario.sections import MAX_SNR_DB, Channel, Link, Node, Radio
from node_agent.arrays import Floats
from node_agent.errors import InputError

LIGHT_M_S = 299_792_458.0
THERMAL_DBM_PER_HZ = 10 * math.log10(1.380649e-20 * 290)  # kT at 290 K, on which a noise figure is defined
DEFAULT_POWER_DBM, OFF_DBM = 20.0, -300.0
AGREE = 1e-3  # two keys for one thing may differ by this share, as rounded numbers do


def milliwatts(level_dbm: float) -> float:
    return float(10 ** (level_dbm / 10))


def dbm(power: Floats) -> Floats:
    """No power is `OFF_DBM`, since neither JSON nor a spreadsheet has −∞."""
    return 10 * np.log10(np.maximum(power, milliwatts(OFF_DBM)))


def noise_dbm(radio: Radio, subbands: int) -> float:
    """On one subband."""
    assert radio.bandwidth_mhz
    return THERMAL_DBM_PER_HZ + 10 * math.log10(1e6 * radio.bandwidth_mhz / subbands) + radio.noise_figure_db


def path_loss_db(radio: Radio, metres: float) -> float:
    """Free space up to 1 m, and the exponent from there. No path amplifies."""
    assert radio.carrier_ghz
    free = 20 * math.log10(4 * math.pi * min(metres, 1.0) * 1e9 * radio.carrier_ghz / LIGHT_M_S)
    return max(free + 10 * radio.path_loss_exponent * math.log10(max(metres, 1.0)), 0.0)


def distance(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    """A position without a height is on the ground."""
    return math.dist((*a, 0.0)[:3], (*b, 0.0)[:3])


def budgeted_links(written: Keys, subbands: int) -> dict[int, float]:
    """By its number, the SNR at 1 mW of each link that takes it from the positions of its ends."""
    radio, places = written.radio, {node.id: node.position for node in written.nodes}
    found = {}
    for number, link in enumerate(written.links):
        ends = places.get(link.source), places.get(link.target)
        if "snr_db" in link.model_fields_set or not (
            any(ends) or (radio.carrier_ghz and any(places.values()))
        ):
            continue
        # A trace needs none of this. Where it is all there, budgets are as without the trace.
        if written.channel.model != "trace" or (all(ends) and radio.bandwidth_mhz and radio.carrier_ghz):
            found[number] = _snr_db(link, radio, *ends, subbands)
    return found


def _snr_db(
    link: Link, radio: Radio, a: tuple[float, ...] | None, b: tuple[float, ...] | None, subbands: int
) -> float:
    name = f"the link from {link.source!r} to {link.target!r}"
    if not a or not b:
        raise InputError(
            f"{name} has no snr_db, and node {link.target if a else link.source!r} has no position"
        )
    if lacking := [f"radio.{key}" for key in ("bandwidth_mhz", "carrier_ghz") if not getattr(radio, key)]:
        raise InputError(f"{name} has no snr_db; to take it from the positions, set {' and '.join(lacking)}")
    if not (metres := distance(a, b)) > 1e-9:
        raise InputError(f"{name} joins two nodes at one position")
    snr_db = -path_loss_db(radio, metres) - noise_dbm(radio, subbands)
    if abs(snr_db) > MAX_SNR_DB:
        raise InputError(
            f"{name} is {metres:,.6g} m long, which gives {snr_db:.0f} dB at 1 mW; the limit is "
            f"±{MAX_SNR_DB:g}. Positions are in metres"
        )
    return snr_db


def budget(node: Node, default: float) -> float:
    if node.power_dbm is None:
        return node.power if "power" in node.model_fields_set else default
    power = milliwatts(node.power_dbm)
    if "power" in node.model_fields_set and not math.isclose(node.power, power, rel_tol=AGREE):
        raise InputError(
            f"node {node.id!r}: power = {node.power:g} contradicts power_dbm = {node.power_dbm:g}, "
            f"which is {power:.4g} mW; keep one"
        )
    return power


def channel_keys(channel: Channel, radio: Radio, subbands: int) -> dict[str, float]:
    """Those that follow from others."""
    keys, given = {}, channel.model_fields_set
    if channel.speed_kmh is not None:
        if not radio.carrier_ghz:
            raise InputError("channel.speed_kmh gives a Doppler shift only with radio.carrier_ghz; set that")
        keys["doppler_hz"] = doppler = channel.speed_kmh / 3.6 * 1e9 * radio.carrier_ghz / LIGHT_M_S
        if "doppler_hz" in given and not math.isclose(channel.doppler_hz, doppler, rel_tol=AGREE):
            raise InputError(
                f"channel.doppler_hz = {channel.doppler_hz:g} contradicts channel.speed_kmh = "
                f"{channel.speed_kmh:g}, which is {doppler:.4g} Hz at {radio.carrier_ghz:g} GHz; keep one"
            )
    if channel.model == "trace" and radio.bandwidth_mhz:
        noise = noise_dbm(radio, subbands)
        if channel.noise_dbm is None:
            keys["noise_dbm"] = noise
        elif "noise_figure_db" in radio.model_fields_set and abs(channel.noise_dbm - noise) > 0.05:
            raise InputError(
                f"channel.noise_dbm = {channel.noise_dbm:g} contradicts radio.noise_figure_db = "
                f"{radio.noise_figure_db:g}, which gives {noise:.1f} dBm on a subband; keep one"
            )
    return keys
