"""The number of servers that a job holds."""

import polars as pl

from farmenv._logs.reading.cells.text import as_text, unless

#: Slurm lists resources as cpu=8,gres/gpu=2,node=1, and in older versions as gpu:a100:2.
_GPUS = r"gpu(?::[^=:,]+)??[=:](\d+)(?:$|[,(])"


def read_sizes(column: pl.Series) -> pl.Series:
    """A number, rounded up. A list of resources gives its GPUs."""
    text = as_text(column)
    sizes = text.cast(pl.Float64, strict=False)
    if sizes.null_count() > text.null_count():
        thousands = text.str.extract(r"^([\d.]+)K$").cast(pl.Float64, strict=False) * 1024
        gpus = text.str.extract(_GPUS).cast(pl.Float64).fill_null(0)
        is_list = text.str.contains(r"^[\w/:.-]+[=:]\w").fill_null(False)
        sizes = sizes.fill_null(thousands).fill_null(unless(~is_list, gpus))
    return unless(~sizes.is_finite(), sizes).ceil()
