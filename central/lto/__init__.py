"""Long-timescale optimisation: choose AP modes and pilots on synthetic scenes."""

from central.lto.plan import Plan, Step
from central.lto.searching import search
from central.lto.settings import search_bytes, search_key

__all__ = ["Plan", "Step", "search", "search_bytes", "search_key"]
