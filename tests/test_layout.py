"""Imports point one way."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "jaxeda"
BASE = ["core", "kernels", "spaces", "protocol"]
RUNS = [*BASE, "objective", "engine", "studies", "analysis"]
SEARCHES = [*BASE, "operators", "models", "algorithms"]
MAY_IMPORT = {
    name: set(chain[: i + 1]) for chain in (RUNS, SEARCHES) for i, name in enumerate(chain)
}
MAY_IMPORT |= {name: {*MAY_IMPORT[name], "store"} for name in ("engine", "studies", "analysis")}
MAY_IMPORT |= {
    "store": {"core", "store"},
    "theory": {*BASE, "objective", "theory"},
    "interface": {*MAY_IMPORT["engine"], "algorithms", "interface"},
    "cli": {*RUNS, "store", "algorithms", "interface", "cli", "jaxeda"},
}


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    for path in (PACKAGE / package).rglob("*.py"):
        for module in imported_modules(path):
            if module.startswith("jaxeda"):
                target = module.removeprefix("jaxeda.").split(".")[0]
                assert target in MAY_IMPORT[package], f"{path} imports {module}"
