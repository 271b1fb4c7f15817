"""From a job log to all that is estimated from it."""

from farmenv._distributions import Exponential
from farmenv._logs.estimating.estimates import MODELS, MODELS_WITH_SIZES, Estimates, Traffic
from farmenv._logs.estimating.groups import fit_groups
from farmenv._logs.estimating.pattern import fit_pattern
from farmenv._logs.estimating.traffic import fit_durations, fit_interarrivals
from farmenv._logs.log import JobLog
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import at_most
from farmenv._plumbing.errors import InputError
from farmenv.baselines._solvers.renewal import RenewalModel

_MOST_WITH_SIZES_OR_CYCLE = 100_000


def estimate(
    log: JobLog, named: Scenario, given: set[str], model: str, regimes: int | None
) -> Estimates:
    """`given` says which of `named`'s distributions, "service" and "valuation", are the user's."""
    interarrivals, durations = fit_interarrivals(log), None
    if "service" not in given:
        if log.durations is None:
            raise InputError(
                "the log has no durations; name a column with --duration (and --duration-unit, "
                "such as the seconds per token) or --end, or a distribution with --service"
            )
        durations = fit_durations(log.durations, log.running)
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
    groups = fit_groups(log, service, "service" in given, valuation)
    arrivals = chosen.arrivals(Traffic(log, interarrivals, pattern, regimes or 2))
    return Estimates(
        log, model, chosen, interarrivals, durations, pattern, arrivals, service, groups
    )
