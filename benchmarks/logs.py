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


def write_sacct(path, rows):
    """As sacct --parsable2 writes, with three times for each job."""
    rng = np.random.default_rng(0)
    submitted = (1.7e9 + np.cumsum(rng.exponential(3, rows))).astype(np.int64)
    waited, ran = rng.exponential([[60], [20]], (2, rows)).astype(np.int64)

    def written(seconds, spelling="%Y-%m-%dT%H:%M:%S"):
        return pl.from_epoch(pl.Series(seconds), "s").dt.to_string(spelling)

    columns = {
        "JobID": np.arange(rows),
        "Submit": written(submitted),
        "Start": written(submitted + waited),
        "End": written(submitted + waited + ran),
        "Elapsed": written(ran, "%H:%M:%S"),
        "State": "COMPLETED",
    }
    pl.DataFrame(columns).write_csv(path, separator="|")


#: Each kind of log: how it is written, its separator, the flags that it needs, and its sizes.
KINDS = {
    "CSV": (write_log, ",", [], (10**5, 10**6, 10**7)),
    "sacct": (write_sacct, "|", ["--valuation", "exponential:mean=1"], (10**7,)),
}


def measured(folder, write, separator, flags, rows):
    log, out = folder / "log.csv", folder / "farm.toml"
    write(log, rows)
    arguments = ["fit", str(log), "--servers", "5", "--out", str(out), "--overwrite", *flags]
    command = f"with contextlib.suppress(SystemExit): farmenv.cli.main({arguments})"
    out.unlink(missing_ok=True)
    seconds, gigabytes = alone("import contextlib, farmenv.cli", command)
    reading = f"polars.read_csv({str(log)!r}, separator={separator!r}, try_parse_dates=True)"
    peer, _ = alone("import polars", reading)
    sizes = f"{gigabytes:.2f} GB", f"{out.stat().st_size / 1e3:.0f} kB"
    return [f"{rows:,}", f"{seconds:.1f} s", f"{seconds / peer:.0f}×", *sizes]


def main():
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            [name, *measured(Path(folder), *how, rows)]
            for name, (*how, sizes) in KINDS.items()
            for rows in sizes
        ]
    report(["log", "rows", "farmenv fit", "over polars.read_csv", "memory", "scenario file"], lines)


if __name__ == "__main__":
    main()
