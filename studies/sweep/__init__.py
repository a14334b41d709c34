"""Runs every combination of some settings, and reads the results back."""

from studies.sweep.command import sweep
from studies.sweep.folder import read_sweep
from studies.sweep.means import Mean
from studies.sweep.points import Point, Sweep

__all__ = ["Mean", "Point", "Sweep", "read_sweep", "sweep"]
