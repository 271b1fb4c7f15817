"""What a job's state says of it."""

from enum import IntEnum

import polars as pl

from farmenv._logs.reading.cells.text import as_text


class JobStatus(IntEnum):
    UNKNOWN = 0
    PENDING = 1
    RUNNING = 2
    #: It lost its servers, and another row may hold the rest of it.
    INTERRUPTED = 3
    CANCELLED = 4
    OVER = 5
    TURNED_AWAY = 6


#: How a state's text begins, perhaps after a word such as "trip".
_WORDS = {
    JobStatus.PENDING: "pending$",
    JobStatus.RUNNING: "(running|in.?progress|ongoing)$",
    JobStatus.INTERRUPTED: "pre.?empt|requeue|node_fail|resiz|evict",
    JobStatus.CANCELLED: "cancel|no.?show",
    JobStatus.OVER: "complete|succe|fail|finish|done|error|timeout|kill|terminat|out_of_me|deadline"
    "|boot_fail|pass$|check(ed)?.?out",
    JobStatus.TURNED_AWAY: "reject|declin|block|refus|denied|drop|throttl|turned|abandon|hang|hung"
    "|balk|renege|missed|lost|busy|full$|sold.?out|un(served|answered|available|fulfilled)"
    "|no(ne|t)?[ _-].*(availab|serv|answer|capacity|room|space|vacanc|driver|agent)",
}
_SUBJECT = "((trip|ride|call|job|order|request|booking|session)[ _-])?"


def read_states(column: pl.Series) -> pl.Series:
    text = as_text(column)
    written = text.drop_nulls().unique()
    states = pl.repeat(JobStatus.UNKNOWN.value, len(written), eager=True)
    for state, pattern in _WORDS.items():
        states = states.set(written.str.contains(f"(?i)^{_SUBJECT}({pattern})"), state.value)
    return text.replace_strict(written, states, default=0, return_dtype=pl.Int8).fill_null(0)
