"""What a fit asks of the screening, and what it gets back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Array
from .._data.location import Center, Location
from .._data.scaling import Scaling
from .._data.table import CanonicalTable
from .._problem.rows import AnyRows, ScaledRows
from .._robust.box_lasso import BoxLasso


class Request(NamedTuple):
    center: Center = Location()
    fit_intercept: bool = True
    alpha: float | None = None  # None leaves it to the pilot
    bounds: Array | None = None  # (2, scores, d), in the data's units

    def box(self, score: int, units: Array) -> BoxLasso | None:
        """The bounds on one score's slopes, which `units` take from scaled rows' to the data's."""
        if self.bounds is None:
            return None
        return BoxLasso(np.zeros(len(units)), *self.bounds[:, score]).in_units(units)


MANY = 0.3  # of the rows; a fit that sets aside more always says so
REJECTED = 2.0  # the least score of a row that fails for a code or for its distance


class Judge(Protocol):
    """The screening's test, as it applies to any rows. It is stored with the model."""

    def scores(self, table: CanonicalTable, rows: ScaledRows) -> Array:
        """(n,): how suspect each row is; over 1 is rejected. `rows` are the table's in a metric."""

    def stored(self) -> dict[str, Any]:
        """Plain values, from which the class's `from_stored` makes it again."""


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
    left_out_errors: Array | None = None
    rho: float | None = None  # the radius that a classifier's rows chose,
    sharpening: float = 1.0  # and the factor that makes log odds of the scores under it
    wrong_share: float = 0.0  # of a classifier's labels, by the pilot's estimate
    start: Array | None = None  # (scores, d + 1): a solver's model near the log loss's optimum


class ClassVerdict(NamedTuple):
    """Its scaling's `code_distance` is the score of a row that holds a code."""

    scaling: Scaling
    judge: Judge
    reach: float  # no row within this distance of its class's centre is far
    findings: Findings


@dataclass(frozen=True)
class Verdict:
    """The pilot, in the units of `scaling`, and the rows that it keeps."""

    scaling: Scaling
    slopes: Array  # with a row for each output
    sample: CanonicalTable  # the rows that were searched,
    kept: Array  # and those of them that are kept
    findings: Findings


@dataclass(frozen=True)
class RegressionVerdict(Verdict):
    """Its scaling's `code_distance` is the score of a row that holds a code."""

    at_center: Array  # each output's prediction there
    noise: Array  # each output's standard deviation,
    limit: float  # and how many of those a kept row may be off
    sampled: ScaledRows  # the sample, and
    rows: AnyRows  # all rows, scaled
    judge: Judge
