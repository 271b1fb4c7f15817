"""Add finished runs to the published results: python benchmarks/publish.py SUITE FOLDER ...

Each folder is a benchmark of some agents on the whole suite, run with --no-published. Its agents
take the place of any published ones of their names, so the others need not run again.
"""

import sys
from dataclasses import replace

from farmenv.agents import load_results
from farmenv.agents._benchmark.plan import entry_for
from farmenv.agents._benchmark.storage import PUBLISHED, published_suites, save_results
from farmenv.agents._training.suite import load_suite


def check(source, suite):
    """The suite's other agents and their settings may have changed since a folder was run."""
    manifest = source._manifest
    if replace(manifest.suite, agents=suite.agents, settings=suite.settings) != suite:
        sys.exit(f"{', '.join(source.agents)} did not run on the whole of {suite.name}")
    for agent, stored in manifest.agents.items():
        if stored["settings"] != entry_for(agent, suite).settings:
            sys.exit(f"{agent} did not run with the settings of {suite.name}")


def joined(suite, sources):
    latest = {agent: source for source in sources for agent in source.agents}
    # The suite's own agents come first, and then any that were added since it was frozen.
    names = [name for name in dict.fromkeys([*suite.agents, *latest]) if name in latest]
    versions = {}
    for source in sources:
        versions = source._manifest.versions | versions
    manifest = replace(
        sources[0]._manifest,
        suite=suite,
        agents={name: latest[name]._manifest.agents[name] for name in names},
        versions=versions,
        know_the_model=[name for name in names if name in latest[name]._manifest.know_the_model],
    )
    runs = [run for name in names for run in latest[name]._outcomes if run.agent == name]
    return replace(sources[0], _manifest=manifest, _outcomes=runs)


if __name__ == "__main__":
    name, *folders = sys.argv[1:]
    suite, sources = load_suite(name), list(map(load_results, folders))
    for source in sources:
        check(source, suite)
    earlier = [load_results(name)] if name in published_suites() else []
    (PUBLISHED / name).mkdir(exist_ok=True)
    save_results(joined(suite, [*earlier, *sources]), PUBLISHED / name)
    print(f"{name} has {', '.join(load_results(name).agents)}.")
