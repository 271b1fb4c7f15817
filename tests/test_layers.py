"""Rules of the layout that import-linter cannot see."""

import ast
from collections import Counter, defaultdict
from pathlib import Path

from farmenv._compile import _SHARED
from support import ROOT, python

#: The files that may tell one arrival process or observation component from another.
INTERFACES = (
    "farmenv/_arrivals/",
    "farmenv/_observations/",
    "baselines/_solvers/regimes.py",
)
PROCESSES = {"Cycle", "Recorded", "Regimes", "Renewal"}


def sources():
    for folder in ("farmenv", "baselines", "agents"):
        for path in (ROOT / folder).rglob("*.py"):
            name = path.relative_to(ROOT).as_posix()
            if not name.startswith(("farmenv/agents/", "farmenv/baselines/")):
                yield name, ast.parse(path.read_text(encoding="utf-8"))


def asks_for_a_kind(node):
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
        return any(getattr(part, "id", "") in PROCESSES for part in ast.walk(node.args[1]))
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
        return any(getattr(side, "attr", "") in ("observe", "optimal_among") for side in sides)
    return False


def test_nothing_outside_the_interfaces_asks_what_kind_of_scenario_it_holds():
    asking = [
        f"{name}:{node.lineno}"
        for name, tree in sources()
        for node in ast.walk(tree)
        if asks_for_a_kind(node) and not name.startswith(INTERFACES)
    ]
    assert asking == []


def test_a_kernel_returns_only_numbers():
    """numba crashes if Ctrl-C comes while it hands an array back."""
    returned = {
        part.id
        for _, tree in sources()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
        and any(ast.unparse(mark).startswith("compiled") for mark in node.decorator_list)
        for part in ast.walk(node.returns)
        if isinstance(part, ast.Name)
    }
    assert returned == {"bool", "float", "int", "tuple"}


def test_every_generator_is_named():
    """NumPy may change the one behind `default_rng`, and with it what a seed gives."""
    unnamed = [name for name, tree in sources() if "default_rng" in ast.unparse(tree)]
    assert unnamed == []


def test_no_package_reads_another_packages_private_attributes():
    defined, read = defaultdict(set), []
    for name, tree in sources():
        package = "/".join(name.split("/")[:2])
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.AnnAssign):
                defined[package].add(getattr(node.target, "id", None))
            elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[-1] != "_":
                if getattr(node.value, "id", "") != "self":
                    read.append((package, node.attr, f"{name}:{node.lineno}"))
                elif isinstance(node.ctx, ast.Store):
                    defined[package].add(node.attr)
    public = {
        "_asdict",
        "_exit",
        "_fields",
        "_make",
        "_replace",
    }  # The standard library's, in spite of their spelling.
    foreign = [place for package, attr, place in read if attr not in defined[package] | public]
    assert read
    assert foreign == []


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name for _, tree in sources() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_scenario_reads_its_queue_and_its_slowdown():
    """All else reads the arrays that they are compiled into."""
    reading = {
        name
        for name, tree in sources()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr in ("queue", "waiting_cost", "slowdown")
        and not ast.unparse(node.value).endswith(("farm", "self"))
    }
    assert reading == {"farmenv/_model/scenario.py", "farmenv/cli/_options.py"}


def test_a_helper_that_kernels_share_is_where_their_cache_watches_it():
    watched = tuple(f"farmenv/{folder.name}/" for folder in _SHARED)
    trees = dict(sources())
    helpers = {
        node.name: name
        for name, tree in trees.items()
        for node in tree.body
        if "inlined" in map(ast.unparse, getattr(node, "decorator_list", ()))
    }
    imported = [
        (Path(name).parent, helpers[alias.name])
        for name, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name in helpers
    ]
    assert imported
    assert all(home.startswith(watched) or Path(home).parent == user for user, home in imported)


def test_playing_and_scoring_load_nothing_of_job_logs():
    code = """
import sys, farmenv, farmenv.baselines
farmenv.baselines.evaluate_agent(farmenv.FarmEnv(), lambda busy: 1.0)
print("farmenv._logs" in sys.modules, "fit" in dir(farmenv.baselines))
"""
    assert python(code) == "False True"
