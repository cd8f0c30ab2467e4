"""The sizes past which the Newton method would take hours or run out of memory."""

import numpy as np

from ..._problem.problem import Problem

MAX_COEFFICIENTS = 5_000  # the Hessian is dense: 0.2 GB a copy at this size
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
        apart = "fit each output or class alone (MultiOutputRegressor, OneVsRestClassifier), "
        raise ValueError(
            f"{n_features:,} columns × {n_scores} scores are over the limit of "
            f"{MAX_COEFFICIENTS:,} coefficients. Instead {apart * (n_scores > 1)}reduce the "
            "columns (TruncatedSVD, SelectKBest), or use SGDRegressor or SGDClassifier."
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
