"""The names and the form of the numbers on a page."""

LABELS = {
    "entropy_bits": "Image entropy (bits)",
    "sum_se": "Sum-SE (bit/s/Hz)",
    "gospa": "GOSPA (m)",
    "all_found": "Share of frames with just the true targets",
    "has_image": "Share of frames with an image",
    "budget_met": "Share of frames that meet the budget",
    "detection_count": "Detections",
    "receiver_count": "Receive APs",
    "kappa": "Pilots for each sender, κ",
    "alpha": "Power split α",
    "residual_phase_rad": "Residual phase error (rad RMS)",
    "backhaul_bytes": "Backhaul (bytes)",
    "latency_s": "Latency (s)",
    "missing_ap_count": "Receivers not fused",
    "lost_messages": "Lost messages",
    "late_messages": "Late messages",
}
"""By their columns in a sweep's results.csv."""

_LISTED = 12


def number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def listing(items: list[int]) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more
