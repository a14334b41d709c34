"""Runs a scenario, or images measurements, on Ray or in-process."""

from engine.bench import Bench
from engine.connection import ClusterError
from engine.measured import image_measurements
from engine.optimization import optimize, read_codebook, write_codebook
from engine.results import Detail, Frame, LtoStep, Observer, Result
from engine.simulation import simulate
from engine.variants import Variants

__all__ = [
    "Bench",
    "ClusterError",
    "Detail",
    "Frame",
    "LtoStep",
    "Observer",
    "Result",
    "Variants",
    "image_measurements",
    "optimize",
    "read_codebook",
    "simulate",
    "write_codebook",
]
