"""Runs the quick tests on the oldest declared dependencies, or on the newest Python at hand.

Usage: python .ci/other_versions.py {oldest,newest} folder [pytest arguments]. It makes a virtual
environment in the folder. Run it from one in which this checkout is installed.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
from importlib.metadata import requires
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OLDEST_PYTHON = (3, 10)
LAST_PYTHON_FOR_OLDEST = (3, 12)  # the oldest NumPy and SciPy have no wheels for a later one
# Those that lean most on other libraries' interfaces, and the examples in the docstrings.
QUICK_TESTS = [
    "sklearn_orwdro",
    "--ignore=sklearn_orwdro/_data/dask",  # to show that all else works without Dask
    "tests/test_compatibility.py",
    "tests/validation",
    "tests/test_plotting.py",
    "tests/answers/test_coefficients.py",
    "tests/answers/test_wrappers.py",
    "tests/transformers/test_imputer.py",
    "tests/answers/test_contributions.py",
    "tests/fit/test_progress.py",
    "tests/estimators/test_table_forms.py",
    "tests/solvers/test_known_values.py",
]
_PROBE = "import sys, ensurepip; print(*sys.version_info[:2], sys.version_info.releaselevel)"


def interpreters() -> dict[tuple[int, int], Path]:
    """The supported releases of Python on PATH and under pyenv, and the one that runs this."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/3.*/bin")]
    found = {sys.version_info[:2]: Path(sys.executable)}
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        if re.fullmatch(r"python3\.\d\d", path.name):
            # A pyenv shim may lead nowhere, and a system's Python may lack ensurepip.
            words = subprocess.run([path, "-c", _PROBE], capture_output=True).stdout.split()
            if words[2:] == [b"final"]:
                found.setdefault((int(words[0]), int(words[1])), path)
    return {version: path for version, path in found.items() if version >= OLDEST_PYTHON}


def lower_bounds() -> str:
    """A constraints file that holds each dependency to its declared lower bound."""
    matches = (
        re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", line) for line in requires("sklearn_orwdro")
    )
    return "".join(f"{match[1]}=={match[2]}\n" for match in matches if match)


def main(age: str, folder: Path, tests: list[str]) -> int:
    version, python = {"oldest": min, "newest": max}[age](interpreters().items())
    print(f"The {age} dependencies, on Python {version[0]}.{version[1]}", flush=True)
    if age == "oldest" and version > LAST_PYTHON_FOR_OLDEST:
        print("Skipped: they cannot be installed on so new a Python.")
        return 0
    subprocess.run([python, "-m", "venv", "--clear", folder], check=True)
    constraints = folder / "constraints.txt"
    constraints.write_text(lower_bounds() if age == "oldest" else "")
    # Building the package would write to the checkout, so the tests import it from there.
    needs = [line for line in requires("sklearn_orwdro") if "extra ==" not in line]
    needs += ["pytest", "matplotlib", "pandas", "polars", "pyarrow", "rich", "statsmodels"]
    module = [folder / "bin" / "python", "-m"]
    options = ["-q", "--no-compile", "--disable-pip-version-check", "--only-binary=:all:"]
    subprocess.run([*module, "pip", "install", *options, "-c", constraints, *needs], check=True)
    command = [
        *module,
        "pytest",
        "-q",
        "--disable-warnings",
        "-pno:cacheprovider",
        *(tests or QUICK_TESTS),
    ]
    return subprocess.run(command, cwd=ROOT).returncode


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("oldest", "newest"):
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1], Path(sys.argv[2]).resolve(), sys.argv[3:]))
