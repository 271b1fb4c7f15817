"""Rules of the layout that import-linter cannot see."""

import ast
from collections import defaultdict

from support import ROOT

#: The files that may tell one arrival process or signal from another.
SEAMS = (
    "farmenv/_arrivals/",
    "farmenv/_observations/",
    "baselines/_solvers/regimes.py",
    "baselines/_solvers/cycle.py",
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


def test_nothing_outside_the_seams_asks_what_kind_of_scenario_it_holds():
    asking = [
        f"{name}:{node.lineno}"
        for name, tree in sources()
        for node in ast.walk(tree)
        if asks_for_a_kind(node) and not name.startswith(SEAMS)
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


def test_no_room_reads_another_rooms_private_attributes():
    defined, read = defaultdict(set), []
    for name, tree in sources():
        room = "/".join(name.split("/")[:2])
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[room].add(node.name)
            elif isinstance(node, ast.AnnAssign):
                defined[room].add(getattr(node.target, "id", None))
            elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[-1] != "_":
                if getattr(node.value, "id", "") != "self":
                    read.append((room, node.attr, f"{name}:{node.lineno}"))
                elif isinstance(node.ctx, ast.Store):
                    defined[room].add(node.attr)
    public = {
        "_exit",
        "_fields",
        "_make",
        "_replace",
    }  # The standard library's, in spite of their spelling.
    foreign = [place for room, attr, place in read if attr not in defined[room] | public]
    assert read
    assert foreign == []
