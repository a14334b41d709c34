"""Detection and localisation: a conversation with the receivers about one fused image."""

from central.detection.evidence import Detector, Evidence, Findings
from central.detection.methods import locate

__all__ = ["Detector", "Evidence", "Findings", "locate"]
