"""A cluster as a replay needs it: who shares cores, what steps and messages cost, and each way's delay."""

from coordinator.measurement.schema import Measurement, Process, Way, Work, network_of, work_key

__all__ = ["Measurement", "Process", "Way", "Work", "network_of", "work_key"]
