"""Tune an agent with Optuna under a suite's rules, on farms that are kept for tuning.

A trial runs one farm after another, and is pruned once its total so far is worse than that of most
earlier trials. It writes no files. Put your own class in place of the built-in agent's name.

    pip install optuna
    python examples/tune_with_optuna.py
"""

import argparse
from statistics import mean

import optuna

from farmenv.agents import train

AGENT, SUITE = "differential-q", "stream-v2"
#: Results are reported on seeds below 1,000. For hard-v2, take names such as "random-spot-1000".
FARMS = [f"random-{seed}" for seed in range(1000, 1004)]


def objective(trial: optuna.Trial, steps: int) -> float:
    settings = {
        "reach": trial.suggest_float("reach", 0.0005, 0.1, log=True),
        "decay": trial.suggest_float("decay", 0.5, 1.0),
        "eta": trial.suggest_float("eta", 0.3, 30, log=True),
    }
    kept = []
    for farm in FARMS:
        run = train({"agent": AGENT, "settings": settings}, farm, steps, suite=SUITE)
        kept.append(1 - run.revenue_lost)  # For hard-v2, this would be run.ratio.
        # The pruner goes by a trial's best report, which for a rising total is the latest.
        trial.report(sum(kept), step=len(kept))
        if trial.should_prune():
            raise optuna.TrialPruned
    return mean(kept)


def main(trials: int, steps: int, seed: int) -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(
        direction="maximize",
        sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=5),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=3),
    )
    study.optimize(lambda trial: objective(trial, steps), n_trials=trials)
    pruned = study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    print(
        f"{len(pruned)} of {trials} trials were pruned. The best lost {1 - study.best_value:.1%}:"
    )
    print(study.best_params)

    # The best of many trials is partly luck, so try it on a farm that played no part.
    best = {"agent": AGENT, "settings": study.best_params}
    run = train(best, "random-1004", steps, suite=SUITE)
    print(f"On random-1004 it lost {run.revenue_lost:.1%} while learning.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--trials", type=int, default=12)
    parser.add_argument("--steps", type=int, default=100_000, help="arrivals in each run")
    parser.add_argument("--seed", type=int, default=0, help="of the search")
    main(**vars(parser.parse_args()))
