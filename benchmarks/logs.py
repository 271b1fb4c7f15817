"""Time and memory of a fit as the log grows, beside polars reading the same file."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from measure import alone, report


def write_log(path, rows):
    rng = np.random.default_rng(0)
    prices = rng.uniform(0.2, 4, rows).round(2)
    microseconds = 1.7e15 + np.cumsum(rng.exponential(40_000, rows))
    columns = {
        "arrival": pl.Series(microseconds.astype(np.int64)).cast(pl.Datetime("us")),
        "duration": rng.exponential(0.5, rows).round(4),
        "price": prices,
        "accepted": rng.exponential(1, rows) >= prices,
    }
    pl.DataFrame(columns).write_csv(path)


def main():
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10**5, 10**6, 10**7):
            log, out = Path(folder) / "log.csv", Path(folder) / f"{rows}.toml"
            write_log(log, rows)
            arguments = ["fit", str(log), "--servers", "5", "--out", str(out)]
            command = f"with contextlib.suppress(SystemExit): farmenv.cli.main({arguments})"
            seconds, gigabytes = alone("import contextlib, farmenv.cli", command)
            peer, _ = alone("import polars", f"polars.read_csv({str(log)!r}, try_parse_dates=True)")
            sizes = f"{gigabytes:.2f} GB", f"{out.stat().st_size / 1e3:.0f} kB"
            lines.append([f"{rows:,}", f"{seconds:.1f} s", f"{seconds / peer:.0f}×", *sizes])
    report(["rows", "farmenv fit", "over polars.read_csv", "memory", "scenario file"], lines)


if __name__ == "__main__":
    main()
