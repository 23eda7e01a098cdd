"""Imports point one way, as docs/architecture.md says, and form no circle.

Every import counts, also one inside a function or under TYPE_CHECKING.
"""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import mellg

ROOT = Path(mellg.__file__).parent
LAYERS = [
    *("errors", "arrays", "markup", "examples", "runtime", "case", "mesh", "forms", "system"),
    *("solvers.linalg", "solvers.statics", "solvers.dynamics", "solvers.equilibria"),
    *("solvers.barriers", "solvers.modes", "solvers.response"),
    *("model", "physics", "simulation", "output", "studies", "cli"),
]


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(part for part in parts if part != "__init__")


SOURCES = {module_name(path): path for path in ROOT.rglob("*.py")}
for name in ("", "__main__", "solvers"):  # the package's face, its entry point, and a docstring
    del SOURCES[name]


def imported_names(path):
    """Each dotted name that a file imports from mellg, without that prefix."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.removeprefix("mellg.") for name in names if name.startswith("mellg."))


def imported_modules(path):
    names = set(imported_names(path)) - {"__version__"}
    return {name if name in SOURCES else name.rpartition(".")[0] for name in names}


IMPORTS = {name: imported_modules(path) for name, path in SOURCES.items()}


def is_within(module, package):
    return f"{module}.".startswith(f"{package}.")


def layer_of(module):
    (index,) = (index for index, layer in enumerate(LAYERS) if is_within(module, layer))
    return index


def test_no_package_imports_a_later_one():
    backwards = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if layer_of(other) > layer_of(module)
    ]
    assert not backwards


def test_no_modules_import_each_other_in_a_circle():
    TopologicalSorter(IMPORTS).prepare()  # raises CycleError, with the circle


def test_solvers_and_the_system_know_nothing_of_the_case_or_of_units():
    """That they import no later layer keeps out the scales and the physics."""
    found = [
        f"{module} imports {name}"
        for module, path in SOURCES.items()
        if is_within(module, "solvers") or is_within(module, "system")
        for name in imported_names(path)
        if is_within(name, "case") or name in ("errors", "errors.InputError")
    ]
    assert not found


def test_forms_are_pure_ufl():
    for module, others in IMPORTS.items():
        if is_within(module, "forms"):
            assert all(is_within(other, "forms") for other in others), module
