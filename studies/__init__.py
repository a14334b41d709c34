"""Sweeps, pictures and reports. Each subpackage loads only when asked for, and states its names."""

__all__ = ["pictures", "report", "sweep"]
