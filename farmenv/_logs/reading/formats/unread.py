"""Formats that are recognised but not read, and how to export one that is."""

import re
from typing import NamedTuple

from farmenv._logs.reading.formats.slurm import EXPORT
from farmenv._logs.reading.formats.text import Text
from farmenv._plumbing.errors import InputError


class _Unread(NamedTuple):
    #: Matches one of the file's first lines.
    sign: str
    what: str
    export: str


_FROM_LSF = (
    """awk 'BEGIN {print "submit,start,end"} $1 ~ /JOB_FINISH"/ {print $8 "," $11 "," $3}' """
    "lsb.acct > jobs.csv"
)
_FROM_CONDOR = (
    "condor_history -json -attributes "
    "QDate,JobCurrentStartDate,CompletionDate,RemoteWallClockTime > jobs.json"
)
_FROM_GRID_ENGINE = (
    """awk -F: 'BEGIN {print "submit,start,end"} !/^#/ {print $9 "," $10 "," $11}' """
    "accounting > jobs.csv"
)
_UNREAD = (
    _Unread(r'"JOB_(FINISH|NEW|START|STATUS)\w*" "', "LSF's accounting file", _FROM_LSF),
    _Unread(r"JOBID\s+USER\s+(STAT|JOB_NAME\s+PEND)\s", "a table of LSF's", _FROM_LSF),
    _Unread(r"Job <\d\S*>, |Accounting information about jobs", "a report of LSF's", _FROM_LSF),
    _Unread(r"(ID\s+OWNER|OWNER\s+BATCH_NAME)\s+SUBMITTED\s", "HTCondor's table", _FROM_CONDOR),
    _Unread(r"(QDate|ClusterId|JobUniverse) = \d", "HTCondor's long listing", _FROM_CONDOR),
    _Unread(r"\d{3} \(\d+\.\d+\.\d+\) ", "HTCondor's log of events", _FROM_CONDOR),
    _Unread(r"([^:]*:){8}(\d+:){3}([^:]*:){25}", "Grid Engine's accounting", _FROM_GRID_ENGINE),
    _Unread(r"qname\s+\S+$", "a report of Grid Engine's", _FROM_GRID_ENGINE),
    _Unread(r"JOBID\s+PARTITION\s+NAME\s+USER\s+ST(ATE)?\s+TIME\s", "squeue's table", EXPORT),
    _Unread(r"JobId=\d+ (JobName|UserId)=", "a listing of Slurm's", EXPORT),
    _Unread(
        r"(?i)Job ID\s+(User)?name\s+(User|Queue)\s|Job Id: \d",
        "the output of PBS's qstat",
        "cat $PBS_HOME/server_priv/accounting/* > jobs.log",
    ),
    _Unread(
        r"(NAMESPACE\s+)?NAME\s+(READY|COMPLETIONS|STATUS)\s.*\sAGE\b",
        "kubectl's table",
        "kubectl get pods -o json > jobs.json (or get jobs)",
    ),
)


def refuse(text: Text) -> None:
    for each in _UNREAD:
        if any(re.match(each.sign, line) for line in text.content[:100]):
            raise InputError(
                f"this is {each.what}, which is not read; export the jobs with: {each.export}"
            )
