"""python -m benchmarks.speed [PART ...]: measure, and write the figures into results/speed.md."""

import argparse

import pandas as pd

from benchmarks.common import SHARED, hardware, markdown, publish
from benchmarks.speed import baseline, biobank, each, files, fits, large, scans

PARTS = {
    part.__name__: part
    for part in (
        fits.others,
        fits.formulas,
        fits.checks,
        fits.families,
        fits.entry,
        fits.bootstrap,
        fits.scale,
        fits.square,
        biobank.biobank,
        biobank.rare,
        each.each,
        each.grid,
        large.disk,
        large.rows,
        large.tall,
        large.outcomes,
        fits.start,
        scans.scans,
        files.files,
        baseline.baseline,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    for name in parser.parse_args().parts or PARTS:
        if name not in PARTS:
            parser.error(f"there is no part {name!r}")
        if name in ("formulas", "checks", "bootstrap") and not (SHARED / "data").exists():
            print(f"Skipped {name}: it needs {SHARED / 'data'}.")
            continue
        if name == "baseline" and not baseline.FOLDER:
            print("Skipped baseline: MEDFORMULA_BASELINE names no other version.")
            continue
        table = pd.DataFrame(PARTS[name](), columns=["what", "measured", "ratio", "target"])
        publish("speed.md", name, markdown(table))
    publish("speed.md", "hardware", hardware())
