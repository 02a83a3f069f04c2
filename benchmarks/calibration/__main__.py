"""python -m benchmarks.calibration [STUDY ...]: run, and write the figures into the docs."""

import argparse

import pandas as pd

from benchmarks.calibration import figures
from benchmarks.calibration.studies import SIMULATED, STUDIES
from benchmarks.common import DOCS, RESULTS, SHARED, hardware, publish

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(STUDIES))
    parser.add_argument("--share", type=float, default=1.0, help="of the replications; only prints")
    parser.add_argument("--redraw", action="store_true", help="use the saved results")
    given = parser.parse_args()
    for name in given.studies or STUDIES:
        if name not in STUDIES:
            parser.error(f"there is no study {name!r}")
        if not given.redraw and name not in SIMULATED and not (SHARED / "data").exists():
            print(f"Skipped {name}: it needs {SHARED / 'data'}.")
        elif given.share != 1:
            print(STUDIES[name](given.share).to_string())
        else:
            path = RESULTS / f"{name}.csv"
            if not given.redraw:
                STUDIES[name](1.0).to_csv(path, index=False, float_format="%.5g")
                publish("calibration.md", "hardware", hardware())
            publish("calibration.md", name, getattr(figures, name)(pd.read_csv(path)))
    if given.share == 1:
        figures.plot()
        publish(DOCS / "explanation" / "calibration.md", "headline", figures.headline())
