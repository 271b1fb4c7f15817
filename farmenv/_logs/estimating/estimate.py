"""From a job log to all that is estimated from it."""

from farmenv._distributions import Exponential
from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.estimates import MODELS, MODELS_WITH_SIZES, Estimates, Group, Traffic
from farmenv._logs.estimating.groups import fit_groups
from farmenv._logs.estimating.pattern import fit_pattern
from farmenv._logs.estimating.traffic import fit_durations, fit_interarrivals
from farmenv._logs.log import JobLog, at_rows
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import at_most
from farmenv._plumbing.errors import InputError
from farmenv.baselines._solvers.renewal import RenewalModel

_MOST_WITH_SIZES_OR_CYCLE = 100_000


def estimate(
    completion: Completion, named: Scenario, given: set[str], model: str, regimes: int | None
) -> Estimates:
    """`given` says which of `named`'s distributions, "service" and "valuation", are the user's."""
    log = completion.log
    interarrivals, durations = fit_interarrivals(log), None
    if "service" not in given:
        if log.durations is None:
            raise _no_durations(log)
        recorded = log if log._imputed is None else at_rows(log, ~log._imputed)
        assert recorded.durations is not None
        durations = fit_durations(recorded.durations, recorded.running)
    if model == "auto":
        needs_poisson = named.servers > RenewalModel.most_servers or log.sizes is not None
        model = "poisson" if 0.8 <= interarrivals.cv <= 1.25 or needs_poisson else "renewal"
    models = MODELS if log.sizes is None else MODELS_WITH_SIZES
    if model not in models:
        raise InputError(f"with --size, the model must be {' or '.join(models)}, not {model}")
    if log.sizes is not None or models[model].follows_the_cycle:
        at_most("servers", named.servers, _MOST_WITH_SIZES_OR_CYCLE, "a fit with sizes or a cycle")
    chosen, pattern = models[model], fit_pattern(log)
    lasting = durations.distribution if durations else named.service
    service = Exponential(lasting.expectation) if chosen.assumes_exponential_durations else lasting
    valuation = named.valuation if "valuation" in given else None
    if completion.obstacle or completion.valuations:
        groups = [Group(1, len(log), (1, 1), service, completion.valuations)]
    else:
        groups = fit_groups(log, service, "service" in given, valuation)
    arrivals = chosen.arrivals(Traffic(log, interarrivals, pattern, regimes or 2))
    return Estimates(
        completion, model, chosen, interarrivals, durations, pattern, arrivals, service, groups
    )


def _no_durations(log: JobLog) -> InputError:
    candidates = [
        f" For {flag}, there {'is' if len(names) == 1 else 'are'} "
        f"{', '.join(map(repr, names[:10]))}."
        for flag, names in log._unused.items()
        if names
    ]
    return InputError(
        "the log has no durations; name a column with --duration (and --duration-unit, such as the "
        "seconds per token) or --end, or a distribution with --service." + "".join(candidates)
    )
