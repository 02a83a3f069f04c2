"""Reading files at a usual size and at ten times that, and inputs that are far too large."""

import gzip
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata

import medformula as mf
from benchmarks.speed.measure import Figure, against, clock, extra_bytes, seconds
from medformula.files.source import read_bytes
from tests.files import vendors

LONG = {"id": "who", "names": "what", "values": "x"}
_MEMBER = 65_280  # what bgzip puts in each


def _matrix(n: int, p: int) -> pd.DataFrame:
    values = np.random.default_rng(0).random((n, p)).round(4)
    return pd.DataFrame(values, [f"S{k}" for k in range(n)], [f"cg{k}" for k in range(p)])


def _bgzip(matrix: pd.DataFrame, path: Path) -> None:
    text = matrix.T.to_csv(sep="\t").encode()
    members = (gzip.compress(text[at : at + _MEMBER], 1) for at in range(0, len(text), _MEMBER))
    path.write_bytes(b"".join(members))


def _long(matrix: pd.DataFrame, path: Path) -> None:
    matrix.rename_axis(index="who", columns="what").stack().rename("x").to_csv(path)


def _r_frame(matrix: pd.DataFrame, path: Path) -> None:
    rdata.write_rds(path, matrix.T.set_axis(matrix.columns.astype(object)), compression=None)


# A name, its writer, the usual subjects and features, and which of them grows.
CASES: list[tuple[str, Callable[..., Any], tuple[int, int], tuple[int, int]]] = [
    ("features in columns.csv", pd.DataFrame.to_csv, (200, 10_000), (1, 10)),
    ("features in rows, bgzip.tsv.gz", _bgzip, (100, 20_000), (1, 10)),
    ("long form.csv", _long, (200, 1000), (10, 1)),
    ("GEO series.txt", vendors.geo, (100, 20_000), (1, 10)),
    ("R frame.rds", _r_frame, (100, 20_000), (1, 10)),
    ("SomaScan.adat", vendors.somascan, (200, 5000), (10, 1)),
    ("Olink wide.csv", vendors.olink_wide, (200, 1000), (10, 1)),
    ("Nightingale.xlsx", vendors.nightingale_sheets, (500, 250), (10, 1)),
]


def files() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for case in CASES:
            yield from _tenfold(folder, *case)

        ids, packed = _matrix(100, 1).index, folder / CASES[1][0]
        (plain := folder / "plain.tsv.gz").write_bytes(gzip.compress(read_bytes(packed), 1))
        ours, other = (seconds(partial(mf.read_matrix, path, ids), 2) for path in (packed, plain))
        yield Figure("bgzip over gzip, 200,000 rows", clock(ours), *against(ours / other, most=1.2))

        ids, path = _matrix(2000, 1).index, folder / "long form.csv"
        ours = seconds(partial(mf.read_matrix, path, ids, **LONG), 5)
        other = seconds(partial(pd.read_csv, path), 5)
        what = f"long form, 2 million rows, over `read_csv` of pandas {pd.__version__}"
        yield Figure(what, clock(ours), *against(ours / other, most=5))
        yield _refusal(folder / "large.csv.gz")
    yield from _labels()


def _tenfold(
    folder: Path, name: str, write: Any, shape: tuple[int, int], growth: tuple[int, int]
) -> Iterator[Figure]:
    times, peaks = [], []
    for n, p in (shape, np.multiply(shape, growth)):
        write(matrix := _matrix(n, p), folder / name)
        read = partial(
            mf.read_matrix, folder / name, matrix.index, **LONG if write is _long else {}
        )
        times.append(seconds(read, 2))
        peaks.append(extra_bytes(read))
    what = f"{name.partition('.')[0]}, {n:,} × {p:,}"
    yield Figure(f"{what}: time", clock(times[1]), *against(times[1] / times[0], most=15))
    yield Figure(
        "the same: memory", f"{peaks[1] / 1e6:,.0f} MB", *against(peaks[1] / peaks[0], most=15)
    )


def _refusal(path: Path) -> Figure:
    path.write_bytes(gzip.compress(b"0.5," * 2_500_000) * 500)
    script = (
        "import resource, sys, time; import medformula as mf\n"
        "resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9,) * 2); start = time.perf_counter()\n"
        "try: mf.read_table(sys.argv[1])\n"
        "except mf.DataError as error: assert 'limit' in str(error)\n"
        "print(time.perf_counter() - start)"
    )
    time = float(subprocess.check_output([sys.executable, "-c", script, path]))
    return Figure("refusing a gzip that holds 5 GB, under a cap of 8 GB", clock(time))


def _labels() -> Iterator[Figure]:
    data, times = mf.example_data().iloc[:, :14], {}
    lines = "M = starts_with('cg'); M ~ smoking + age; fev1 ~ smoking + M + age"
    for length in (10, 1000, 40_000):
        labels = {name: "word " * (length // 5) + name for name in ("smoking", "fev1", "age", "M")}
        times[length] = seconds(mf.Model(lines, data=data, labels=labels).fit().report, 2)
        ratio = f"{times[length] / times[10]:.3g}"
        yield Figure(
            f"`report()` with labels of {length:,} characters", clock(times[length]), ratio
        )
