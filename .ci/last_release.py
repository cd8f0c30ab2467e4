"""Runs a release's tests of public behaviour against this checkout.

Usage: python .ci/last_release.py commit [pytest arguments]. Paths are those of that commit.

A test that uses a private name tests no promise, and is skipped when it gets there. Only private
constants are looked up, wherever they have moved, because tests lower limits to stay quick.
"""

from __future__ import annotations

import ast
import os
import pkgutil
import re
import subprocess
import sys
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

import pytest

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "sklearn_orwdro"
RELEASE_FOLDER = "LAST_RELEASE_FOLDER"  # the variable that tells the tests where its source is


class Private:
    """Stands in for what a test imports by this private path."""

    def __init__(self, path: str) -> None:
        vars(self).update(path=path, originals={})

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_pytest")):  # pytest probes whatever a test module holds
            raise AttributeError(name)
        return getattr(home_of(self.path, name), name)

    def __setattr__(self, name: str, value: Any) -> None:
        self.originals.setdefault(name, getattr(self, name))
        setattr(home_of(self.path, name), name, value)

    def __delattr__(self, name: str) -> None:
        """`monkeypatch` may undo a change in this way."""
        setattr(self, name, self.originals[name])

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        skip(self.path)

    def __mro_entries__(self, bases: Any) -> NoReturn:
        skip(self.path)


def skip(path: str) -> NoReturn:
    pytest.skip(f"it uses {path}", allow_module_level=True)


@cache
def home_of(path: str, name: str) -> ModuleType:
    """Of the modules that have this constant, the one that is most like the release's `path`."""
    if name.isupper():
        found = pkgutil.walk_packages(import_module(PACKAGE).__path__, f"{PACKAGE}.")
        if homes := [m for each in found if hasattr(m := import_module(each.name), name)]:
            source = Path(os.environ[RELEASE_FOLDER], *path.split("."))
            source = source / "__init__.py" if source.is_dir() else source.with_suffix(".py")
            words = set(re.findall(r"\w+", source.read_text("utf-8")))
            return max(homes, key=lambda home: len(words.intersection(vars(home))))
    skip(f"{path}.{name}")


def imported(module: str, name: str) -> Any:
    return getattr(Private(module), name) if name.isupper() else Private(f"{module}.{name}")


class WithoutPrivateImports(ast.NodeTransformer):
    def visit_ImportFrom(self, node: ast.ImportFrom) -> Any:
        if node.level or (node.module or "").split(".")[0] != PACKAGE:
            return node
        lines = []
        for alias in node.names:
            path, own = f"{node.module}.{alias.name}", alias.asname or alias.name
            if "._" in path and not alias.name.startswith("__"):
                lines.append("import last_release")
                lines.append(f"{own} = last_release.imported({node.module!r}, {alias.name!r})")
            else:
                lines.append(f"from {node.module} import {alias.name} as {own}")
        return ast.parse("\n".join(lines)).body


def export(commit: str, folder: Path) -> None:
    """All of the release, as some tests run its manual. Its package goes where none imports it."""
    command = ["git", "archive", commit, "--", ".", ":(exclude)tests/test_layout.py"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    (folder / "released").mkdir()
    (folder / PACKAGE).rename(folder / "released" / PACKAGE)
    for path in (folder / "tests").rglob("*.py"):
        tree = WithoutPrivateImports().visit(ast.parse(path.read_text("utf-8")))
        path.write_text(ast.unparse(tree), "utf-8")


def main(commit: str, arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        export(commit, Path(folder))
        paths = os.pathsep.join(map(str, (ROOT, ROOT / ".ci")))
        options = ["-q", "--tb=short", "-o", "addopts=-ra", "-o", "testpaths=tests"]
        command = [sys.executable, "-m", "pytest", *options, "--continue-on-collection-errors"]
        environment = os.environ | {"PYTHONPATH": paths, RELEASE_FOLDER: f"{folder}/released"}
        return subprocess.run([*command, *arguments], cwd=folder, env=environment).returncode


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1], sys.argv[2:]))
