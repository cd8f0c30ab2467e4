"""What the screening hands to the rest of a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._arrays import Array
from .._data.scaling import Scaling
from .._data.table import Table
from .._problem.rows import AnyRows, Rows

MANY = 0.3  # of the rows; a fit that sets aside more always says so


class Dispute(NamedTuple):
    """Mean absolute errors in the data's units: if the rows are set aside, and if they are kept."""

    on_flagged: Array
    on_others: Array
    is_close: bool  # whether the trial was; if not, the rows are only many


class Findings(NamedTuple):
    """What a fit needs of a verdict beside its metric. For a long table it holds no rows."""

    dispute: Dispute | None = None
    alphas: Any = 0.0  # the L1 penalty that the pilot chose: one, or one for each output
    # (table rows, outputs), for a wide table: the pilot's errors on rows that it has not seen.
    deletion_errors: Array | None = None


@dataclass(frozen=True)
class Verdict:
    """The pilot, in the units of `scaling`, and the rows that it keeps."""

    scaling: Scaling
    slopes: Array  # with a row for each output or class
    sample: Table  # the rows that were searched,
    kept: Array  # and those of them that are kept
    findings: Findings


@dataclass(frozen=True)
class RegressionVerdict(Verdict):
    """It also covers the rows outside the sample."""

    at_center: Array  # each output's prediction there
    noise: Array  # each output's standard deviation,
    limit: float  # and how many of those a kept row may be off
    rows: AnyRows  # all rows, scaled
    judge: Callable[[Rows], tuple[Array, Array]]  # their residuals (outputs, rows), and the kept
