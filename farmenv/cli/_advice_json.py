"""What fit and replay print with --json."""

from pathlib import Path
from typing import Any

from farmenv import baselines
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.pricing.choice import share_kept
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.findings import findings_of
from farmenv._logs.pricing.schedule import bands


def fit_as_json(fitted: baselines.Fit, servers: int, files: dict[str, Path]) -> dict[str, Any]:
    found = findings_of(fitted)
    estimates, recent = found.estimates, found.comparison
    assert estimates is not None
    arrivals, service = estimates.arrivals.to_dict(), estimates.service.to_dict()
    traffic = {"servers": servers, "arrivals": arrivals, "service": service}
    named = {"tariff": fitted.tariff, "sign": fitted.sign, "current": fitted.current}
    policies = {
        key: _policy(key, policy, recent, files) if policy and recent else None
        for key, policy in named.items()
    }
    return (
        {"verdict": fitted.verdict}
        | _summary(fitted, estimates, files)
        | {"warnings": [w for w in found.warnings if w not in fitted.warnings] + fitted.warnings}
        | (vars(fitted.recommended) if fitted.recommended else {})
        | policies
        | {key: _name(files, key) for key in ("out", "picture", "report")}
        | {"scenario": fitted.scenario.to_dict() if fitted.scenario else traffic}
    )


def replay_as_json(result: baselines.Replay, files: dict[str, Path]) -> dict[str, Any]:
    found = findings_of(result)
    log, played = found.log, found.comparison
    assert played is not None
    return {
        "verdict": result.verdict,
        "policies": {k: _policy(k, p, played, files) for k, p in result.policies.items()},
        "kind": played.completion.kind.name,
        "jobs": result.jobs,
        "arrival_rate": result.arrival_rate,
        "columns": log.columns,
        "left_out": log.left_out,
        "warnings": result.warnings,
        "report": _name(files, "report"),
        "fit": result.fit and found.estimates and _summary(result.fit, found.estimates, files),
    }


def _name(files: dict[str, Path], key: str) -> str | None:
    return str(files[key]) if key in files else None


def _summary(fitted: baselines.Fit, estimates: Estimates, files: dict[str, Path]) -> dict[str, Any]:
    keys = ("kind", "jobs", "arrival_rate", "mean_duration", "model", "assumption", "warnings")
    pattern = estimates.pattern
    demand = {"cycle": pattern.shape.name, "timezone": pattern.calendar.clock.zone}
    classes = [
        {"name": group.name, "size": group.size, "sizes": group.held, "jobs": group.jobs}
        | {"valuations": group.valuations and group.valuations.source}
        for group in estimates.groups
    ]
    return (
        {key: getattr(fitted, key) for key in keys}
        | {"columns": fitted.log.columns, "left_out": fitted.log.left_out}
        | fitted.diagnostics
        | demand
        | {"recent_arrival_rate": pattern.rate, "holes": pattern.calendar.holes}
        | {"classes": None if fitted.log.sizes is None else classes}
        | {
            "experiment": fitted.experiment
            and vars(fitted.experiment) | {"csv": _name(files, "experiment")}
        }
    )


def _policy(
    key: str, policy: baselines.Replayed, comparison: Comparison, files: dict[str, Path]
) -> dict[str, Any]:
    public = {name: value for name, value in vars(policy).items() if not name.startswith("_")}
    public |= {"csv": _name(files, key)} if key in ("tariff", "sign") else {}
    if key != "sign":
        return public
    keys = ("days", "from", "to", "prices")
    rows = (
        zip(keys, (*when, p[:, 0]), strict=True) for *when, p in bands(comparison.schedules[key])
    )
    return public | {"bands": list(map(dict, rows)), "gain_kept": share_kept(comparison)}
