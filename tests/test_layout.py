"""Imports run one way, from the top of LAYERS to its bottom. See docs/architecture.rst."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import sklearn_orwdro

ROOT = Path(sklearn_orwdro.__file__).parent
LAYERS = [
    ["__init__", "ambiguity", "datasets", "inference", "plotting", "tuning"],
    ["_estimators"],
    ["_answers", "_decisions"],
    ["_wrappers"],
    ["_fit"],
    ["_solvers", "_transformers"],
    ["_geometry"],
    ["_screening"],
    ["_data"],
    ["_problem"],
    ["_robust", "_validation"],
    ["_arrays", "_docstrings", "_heartbeat", "_stored", "_version"],
]
DEPTHS = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """Also those inside functions, and those for types alone."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = module[: -node.level] + tuple(node.module.split(".") if node.module else ())
            for alias in node.names:
                options = (*base, alias.name), base, (*base, "__init__")
                yield next(option for option in options if option in TREES)


def libraries(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_no_import_runs_upward():
    crossing = [(m, i) for m in TREES for i in imports(m) if m[0] != i[0]]
    assert len(crossing) > 100
    assert [(m, i) for m, i in crossing if DEPTHS[i[0]] <= DEPTHS[m[0]]] == []
    assert [module for module in TREES if "sklearn_orwdro" in libraries(module)] == []


def test_no_imports_form_a_cycle():
    order = TopologicalSorter({module: set(imports(module)) for module in TREES}).static_order()
    assert set(order) == set(TREES)


def test_dask_stays_in_its_folder():
    outside = [module for module in TREES if module[:2] != ("_data", "dask")]
    assert [m for m in outside if {"dask", "distributed"} & set(libraries(m))] == []
    users = {m for m in outside for i in imports(m) if i[:2] == ("_data", "dask")}
    assert users == {("_data", "__init__")}


def test_only_the_state_reads_an_estimators_private_members():
    private = {"_state", "_task", "_warm_start_cache"}
    readers = {
        module
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr in private and module[0] != "_estimators"
    }
    assert readers == {("_fit", "state")}
