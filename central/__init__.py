"""The central unit: fusion, detection, calibration and both timescales of allocation."""

from central.codebook import Codebook
from central.detection import Detector
from central.unit import CentralUnit

__all__ = ["CentralUnit", "Codebook", "Detector"]
