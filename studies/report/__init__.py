"""One self-contained HTML page for a run or a sweep."""

import base64
from pathlib import Path

from engine.files import write_text


def write_report(folder: Path) -> Path:
    pictures = (base64.b64encode(path.read_bytes()).decode() for path in folder.glob("*.png"))
    page = "".join(f'<img src="data:image/png;base64,{each}">' for each in pictures)
    write_text(folder / "report.html", f"<!doctype html>{page}")
    return folder / "report.html"
