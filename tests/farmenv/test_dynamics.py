"""Every fast path follows one naive statement of the dynamics."""

import numpy as np
import pytest

from farmenv import FarmEnv, FarmVectorEnv, Scenario
from farmenv._envs.jobs import BLOCK, FIELDS, JobSource, JobStream
from farmenv._envs.kernels import play_table
from farmenv._farm.servers import batched_servers
from farmenv._model.scenario import farm_of, job_classes
from farmenv._plumbing.randomness import generator

QUEUE = Scenario.load("waiting-room")
SLOWED = Scenario.load("shared-cpu").replace(waiting_cost=0.02)
UNEVEN = {"jobs": [0, 2.5, 5, 8], "factor": [3, 1, 4, 2]}
FARMS = {name: Scenario.load(name) for name in Scenario.names()} | {
    "billed by time": Scenario.load("large").replace(billing="per-time"),
    "long queue": QUEUE.replace(servers=60, arrival_rate=2000),
    "many slowed": SLOWED.replace(servers=80, arrival_rate=60, billing="per-time"),
    "slowed, alike": Scenario.load("access-control").replace(slowdown=UNEVEN, waiting_cost=0.01),
    "slowed, few": Scenario.load("big-jobs").replace(slowdown=UNEVEN, waiting_cost=0.5),
    "many jobs": Scenario.load("big-jobs").replace(servers=100, arrival_rate=900),
}


def naive_steps(farm, jobs, prices):
    """For each job: the busy count that it finds, whether it is blocked, and what it pays."""
    sizes = [each.size for each in job_classes(farm)]
    now, present = 0.0, []  # The end and the size of each job that runs or waits.
    for (interarrival, duration, valuation, job_class), price in zip(jobs, prices, strict=True):
        present = [(end, size) for end, size in present if end > now + 1e-9]
        busy, size = sum(size for _, size in present), sizes[job_class]
        blocked = busy + size > farm.servers + farm.queue
        departures_awaited = max(busy + 1 - farm.servers, 0) if farm.queue else 0
        mean_wait = departures_awaited / (farm.servers * farm.service_rate)
        payment = 0.0
        if not blocked and valuation >= price + farm.waiting_cost * mean_wait:
            start = [now, *sorted(end for end, _ in present)][departures_awaited]
            present.append((start + duration, size))
            payment = price * duration if farm.billing == "per-time" else price
        yield busy, blocked, payment
        now += interarrival


def naive_shared_steps(farm, jobs, prices):
    """The same where jobs slow each other, followed by each running job's age."""
    classes, present = job_classes(farm), []  # The work left, size and age of each job.

    def factor(jobs):
        return np.interp(jobs, farm.slowdown.jobs, farm.slowdown.factor)

    for (interarrival, work, valuation, number), price in zip(jobs, prices, strict=True):
        own, busy = classes[number], sum(size for _, size, _ in present)
        ages, blocked = [age for *_, age in present], busy + own.size > farm.servers
        delay = own.service.expectation * (factor(len(present) + 1) - 1)
        cost = farm.waiting_cost if own.waiting_cost is None else own.waiting_cost
        payment = 0.0
        if not blocked and valuation >= price + cost * delay:
            present.append((work, own.size, 0.0))
            payment = price * work if farm.billing == "per-time" else price
        yield busy, blocked, payment, ages
        while present and interarrival > 0:
            slowed = factor(len(present))
            time = min(interarrival, min(present)[0] * slowed)
            present = [(left - time / slowed, size, age + time) for left, size, age in present]
            present, interarrival = [job for job in present if job[0] > 1e-9], interarrival - time


@pytest.fixture(params=FARMS)
def case(request):
    """A farm, the first jobs of seed 5, low random prices, and the steps that these must give."""
    farm = FARMS[request.param]
    fields, classes, _ = JobStream(JobSource(farm), generator(5)).draw(np.empty((FIELDS, BLOCK)))
    prices = generator(0).uniform(0, min(np.median(fields[2]), farm.price_bound), BLOCK)
    of_each = [0] * BLOCK if classes is None else classes[:-1]
    naive = naive_shared_steps if farm.slowdown else naive_steps
    steps = [step[:3] for step in naive(farm, zip(*fields, of_each, strict=True), prices)]
    return farm, fields, classes, prices, steps


@pytest.mark.parametrize("case", ["collapse", "slowed, few"], indirect=True)
def test_ages_follow_it_where_jobs_slow_each_other(case):
    farm, fields, classes, prices, _ = case
    of_each = [0] * BLOCK if classes is None else classes[:-1]
    env, envs = (
        FarmEnv(farm.replace(observe="ages")),
        FarmVectorEnv(2, farm.replace(observe="ages")),
    )
    seen, many = env.reset(seed=5)[0], envs.reset(seed=4)[0]
    steps = naive_shared_steps(farm, zip(*fields, of_each, strict=True), prices)
    for (*_, ages), price in zip(steps, prices, strict=True):
        expected = np.pad(ages, (0, farm.servers - len(ages)))
        assert np.allclose([seen[-farm.servers :], many[1, -farm.servers :]], expected)
        seen, many = env.step(price)[0], envs.step([0, price])[0]


def test_the_single_environment_follows_it(case):
    farm, _, _, prices, expected = case
    env = FarmEnv(farm)
    env.reset(seed=5)
    steps = map(env.step, prices)
    assert [(info["busy"], info["blocked"], paid) for _, paid, _, _, info in steps] == expected


def test_the_vector_environment_follows_it(case):
    farm, _, _, prices, expected = case
    envs = FarmVectorEnv(2, farm)
    envs.reset(seed=4)
    steps = [envs.step([0, price]) for price in prices]
    assert [(s[4]["busy"][1], s[4]["blocked"][1], s[1][1]) for s in steps] == expected


def test_the_simulator_follows_it(case):
    farm, fields, classes, prices, expected = case
    per_time = farm.billing == "per-time"
    found, paid = np.zeros(farm_of(farm).capacity + 1, dtype=np.int64), np.empty(BLOCK)
    table, rows = np.repeat(prices[:, None], len(found), axis=1), np.arange(BLOCK)
    servers, blocked = batched_servers(farm_of(farm), 1), 0
    for part in (slice(0, 400), slice(400, None)):  # As it does, with the clock turned back.
        jobs = fields[:, part].copy(), None if classes is None else classes[part]
        _, time, lost = play_table(
            servers, *jobs, rows[part], table, None, per_time, found, paid[part]
        )
        servers.rewind(time)
        blocked += lost
    busy, is_blocked, payments = zip(*expected, strict=True)
    assert np.maximum(paid, 0).tolist() == list(payments)
    assert (found.tolist(), blocked) == (
        np.bincount(busy, minlength=len(found)).tolist(),
        sum(is_blocked),
    )
