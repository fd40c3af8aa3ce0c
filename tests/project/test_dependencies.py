"""The tests' environment holds more than a user's, so an undeclared import would pass every other test."""

import ast
import re
import sys
import tomllib

import pytest
from support import ROOT

OPTIONAL = {"cyipopt", "distributed", "pypsa"}  # each is imported on use, and its absence is explained


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.slow
def test_the_package_imports_just_what_it_declares():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    imported = {name for path in (ROOT / "nccmodel").rglob("*.py") for name in imported_packages(path)}
    assert imported - sys.stdlib_module_names - {"nccmodel"} == declared | OPTIONAL
