"""Scenarios, presets and measurement files."""

from scenarios.errors import InputError
from scenarios.loading import load_scenario
from scenarios.measurements import Measurements, read_measurements, write_measurements
from scenarios.schema import Scenario

__all__ = [
    "InputError",
    "Measurements",
    "Scenario",
    "load_scenario",
    "read_measurements",
    "write_measurements",
]
