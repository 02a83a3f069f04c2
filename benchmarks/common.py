"""What the studies share: where things are, the hardware, and writing figures into the docs."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("MEDFORMULA_SHARED", ROOT.parent / "shared"))
"""Holds `data/` (the real data sets) and `paper/` (the paper's tables), if they are at hand."""
RESULTS = ROOT / "benchmarks" / "results"
DOCS = ROOT / "docs"


def hardware() -> str:
    description = Path("/proc/cpuinfo")
    text = description.read_text() if description.exists() else ""
    found = re.search(r"model name\s*: (.*)", text)
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scikit-learn"))
    return (
        f"{found[1] if found else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}; Python {platform.python_version()}, {packages}."
    )


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return "–" if pd.isna(value) else f"{value:.{digits}f}"
        return str(value)

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def publish(page: str | Path, name: str, text: str) -> None:
    """Print `text`, and put it between the page's markers for `name`."""
    print(f"\n## {name}\n{text}", flush=True)
    path = RESULTS / page
    before, opening, rest = path.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    _, closing, after = rest.partition(f"<!-- /{name} -->")
    if not closing:
        raise SystemExit(f"{page} has no markers for {name!r}.")
    path.write_text(f"{before}{opening}{text}\n{closing}{after}", encoding="utf-8")
