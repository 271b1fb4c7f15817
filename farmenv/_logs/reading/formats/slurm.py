"""What is peculiar to Slurm's sacct, in any of its layouts."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from farmenv._logs.reading.cells.text import unless
from farmenv._logs.reading.formats.delimited import split_block
from farmenv._logs.reading.formats.header import Header
from farmenv._logs.reading.formats.table import MISSHAPEN, Table, distinct, marked, only, plain
from farmenv._logs.reading.formats.text import Text, lines_of

STEP = "a step of a job"
EXPORT = (
    "sacct --allusers --allocations --parsable2 --starttime YYYY-MM-DD "
    "--format JobID,Partition,Submit,Start,End,Elapsed,NNodes,State"
)
#: Fields that users fill in, and that may therefore hold the separator.
_FREE_TEXT = {
    *("jobname", "constraints", "comment", "admincomment", "systemcomment", "extra"),
    *("workdir", "submitline", "container", "stdin", "stdout", "stderr", "licenses", "wckey"),
}
_TIME = r"(?:\d[^|]*|Unknown|None|)"
#: Fields of a fixed form, by which the others are told apart.
_FORMS = {
    **dict.fromkeys(("submit", "eligible", "start", "end"), _TIME),
    **dict.fromkeys(("elapsed", "cputime", "totalcpu", "exitcode"), r"(?:[\d.:-]*|INVALID)"),
    **dict.fromkeys(("elapsedraw", "nnodes", "ncpus", "alloccpus", "allocnodes"), r"[\d.KM]*"),
    "state": r"[A-Z_]+(?: by \d+)?",
}
_OWN_FIELDS = {"JobID", "JobIDRaw", "JobName", "Submit", "Elapsed", "ExitCode", "AllocCPUS"}
_COMMON_FIELDS = {"Start", "End", "State", "User", "Partition", "Account", "NNodes", "NCPUS"}
_MOST_VALUES = 100


def is_sacct(names: list[str]) -> bool:
    own, common = (len(fields & set(names)) for fields in (_OWN_FIELDS, _COMMON_FIELDS))
    return own > 1 or (own == 1 and common > 3)


def read_parsable(text: Text, header: Header) -> Table | None:
    """sacct never quotes, so a quotation mark means nothing, and a field may hold a bar."""
    has_id = {"jobid", "jobidraw"} & set(map(plain, header.names))
    if header.separator != "|" or not (has_id or is_sacct(header.names)):
        return None
    names = distinct(header.names)

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        places = {name: names.index(name) for name in wanted}
        for block in text.blocks(header.line + 1):
            lines = lines_of(block)
            is_long = lines.str.count_matches("|", literal=True) >= len(names)
            if is_long.any():
                mended = _without_stray_bars(lines.filter(is_long), lines.filter(~is_long), names)
                lines = lines.scatter(is_long.arg_true(), mended)
                block = lines.fill_null("|").str.join("\n")[0] + "\n"
            piece = split_block(block, "|", len(names), places, quote=None)
            yield marked(piece, lines.is_null(), MISSHAPEN) if lines.has_nulls() else piece

    advice = "has more fields than the header, and no field of free text explains them"
    return Table(names, pieces, "|", if_misshapen=advice)


def _without_stray_bars(long: pl.Series, sound: pl.Series, names: list[str]) -> pl.Series:
    """Each row with ¦ for the bars inside its fields of free text. Null if it cannot be split."""
    cells = sound.gather_every(len(sound) // 2000 + 1).str.split("|").list
    loose, strict = [], []
    for index, name in enumerate(map(plain, names)):
        form = ".*?" if name in _FREE_TEXT else _FORMS.get(name, r"[^|]*")
        seen = cells.get(index, null_on_oob=True).drop_nulls().unique()
        # Between two fields of free text, only its usual values show where a field lies.
        is_label = name in ("partition", "account", "user", "qos") and len(seen) <= _MOST_VALUES
        loose.append(form)
        strict.append("|".join(map(pl.escape_regex, seen)) if is_label else form)

    def joined(forms: list[str]) -> pl.Series:
        pattern = "^" + r"\|".join(rf" *({form}) *" for form in forms) + r"\|?\s*$"
        fields = long.str.extract_groups(pattern).struct.unnest()
        safe = pl.all().str.replace_all("|", "¦", literal=True)
        return fields.select(pl.concat_str(safe, separator="|")).to_series()

    return joined(strict).fill_null(joined(loose))


def with_its_habits(table: Table) -> Table:
    """The same table, read as sacct writes it if sacct did."""
    if not is_sacct(table.names):
        return table
    table = replace(
        table,
        short_clock=None if table.separator in (",", ";") else 60.0,
        has_unique_ids=True,
        if_timeless=f"this is sacct's output without the jobs' times; export again with: {EXPORT}",
    )
    has_ids = bool({"JobID", "JobIDRaw"} & set(table.names))
    may_be_cut = "JobID" in table.names and not table.separator
    return table if has_ids and not may_be_cut else _with_steps_marked(table)


def _is_cut(ids: pl.Series) -> pl.Series:
    """A narrow column cuts 12345678_100.batch to 12345678_10+, which names no job."""
    return ids.cast(pl.String).str.contains(r"^[^.]*\+\s*$")


def _with_steps_marked(table: Table) -> Table:
    """Where no id shows it, a step is known by its name, or by having no user or partition."""
    telling = [name for name in table.names if name in ("JobID", "JobName", "Partition", "User")]
    cell = {name: pl.col(name).cast(pl.String).str.strip_chars().fill_null("") for name in telling}
    sure_signs = [cell[name] == "" for name in ("Partition", "User") if name in cell]
    signs = sure_signs + ([cell["JobName"].is_in(["batch", "extern"])] if "JobName" in cell else [])

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        for piece in table.pieces(list(dict.fromkeys([*wanted, *telling]))):
            if "JobID" not in cell:
                is_row = pl.any_horizontal(pl.all().cast(pl.String).str.contains(r"\d"))
                piece = marked(piece, pl.any_horizontal(signs or False) & is_row, STEP)
            elif (is_cut := _is_cut(piece["JobID"])).any():
                piece = marked(piece, pl.any_horizontal(signs or False) & is_cut, STEP)
                piece = piece.with_columns(unless(is_cut, piece["JobID"]))
            yield only(piece, wanted)

    warning = (
        "With no whole JobID, a job's steps cannot all be told from jobs. Unless sacct was run "
        f"with --allocations (-X), export again with: {EXPORT}"
    )
    is_blind = not sure_signs and (
        "JobID" not in cell or any(_is_cut(each["JobID"]).any() for each in table.pieces(["JobID"]))
    )
    return replace(table, pieces=pieces, warnings=table.warnings + (warning,) * is_blind)
