"""The sizes past which the Newton method would take hours or run out of memory."""

import numpy as np

from ..._problem.losses import MAX_COEFFICIENTS
from ..._problem.problem import Problem

MAX_JOINT_OUTPUTS = 100
MAX_COVARIANCE_DIMENSION = 100
MAX_COVARIANCE_CELLS = 10**8  # rows × pieces × unknowns; a step holds several such arrays


def check_width(n_features: int, n_scores: int = 1) -> None:
    """Refuse too many columns or outputs, for scores that are fitted together."""
    if n_scores > MAX_JOINT_OUTPUTS:
        raise ValueError(
            f"This loss couples {n_scores} outputs, over the limit of {MAX_JOINT_OUTPUTS}. "
            "Use loss='l1', which takes any number."
        )
    if n_features * n_scores > MAX_COEFFICIENTS:
        apart = "use loss='l1', " if n_scores > 1 else ""
        raise ValueError(
            f"{n_features:,} columns × {n_scores} outputs are over the limit of "
            f"{MAX_COEFFICIENTS:,} coefficients. Instead {apart}reduce the columns "
            "(TruncatedSVD, SelectKBest), or use SGDRegressor or SGDClassifier."
        )


def check_covariance_dimension(dimension: int) -> None:
    if dimension > MAX_COVARIANCE_DIMENSION:
        raise ValueError(
            f"moment='covariance' takes up to {MAX_COVARIANCE_DIMENSION} features and targets "
            f"together, and got {dimension}. Use moment='trace'."
        )


def check_limits(problem: Problem) -> None:
    rows, (n_scores, width) = problem.rows, problem.model_shape
    check_width(rows.n_features, n_scores)
    if problem.ambiguity.moment == "covariance" and np.isfinite(problem.ambiguity.sigma):
        check_covariance_dimension(rows.dimension)
        unknowns = n_scores * width + rows.dimension * (rows.dimension + 1) // 2
        most = MAX_COVARIANCE_CELLS // (unknowns * len(problem.pieces.offsets))
        if len(rows) > most:
            raise ValueError(
                f"moment='covariance' has a limit of {most:,} distinct rows for this loss and "
                f"these columns, and got {len(rows):,}. Use moment='trace', or fewer rows."
            )
