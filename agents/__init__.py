"""The access point: its roles, its clock and its local imaging."""

from agents.access_point import AccessPoint
from agents.clock import Clock, ClockErrors

__all__ = ["AccessPoint", "Clock", "ClockErrors"]
