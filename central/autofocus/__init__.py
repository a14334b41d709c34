"""Self-calibration: the APs' phases from the echoes alone, with no knowledge of the targets."""

from central.autofocus.estimate import estimate_phases

__all__ = ["estimate_phases"]
