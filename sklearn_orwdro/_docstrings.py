"""The parts of the three estimators' docstrings that they share."""

from typing import TypeVar

T = TypeVar("T", bound=type)

# numpydoc has no headings within a section. So this names the groups, and they keep its order.
OVERVIEW = """\
No parameter has to be set, and those under *Parameters* are the ones to try first.
    *Other Parameters* has three groups:

    - The slopes: ``fit_intercept``, ``positive`` and ``coef_bounds``.
    - The ambiguity set: ``rho``, ``sigma``, ``slack``, ``metric``, ``center``, ``p``, ``norm`` and
      ``moment``. See :doc:`/method`.
    - The computation: ``solver``, ``tol``, ``max_iter``, ``warm_start``, ``memory`` and
      ``verbose``."""

PARAMETERS = """\
epsilon : float in [0, 0.5), "auto" or "doubling", default="auto"
        The share of the rows that may be outliers. ``"auto"`` takes the share that is flagged, and
        0 keeps every row. ``"doubling"`` takes the least power of two at which the ambiguity set is
        not empty, and needs a number for ``sigma``.
    alpha : float >= 0 or "auto", default="auto"
        An L1 penalty on the slopes of the standardised columns, beside the mean loss. It gives
        exact zeros. The screening ignores it, and it is no part of ``worst_case_risk_``. ``"auto"``
        is 0 on a long table, and in the Euclidean and scaled metrics. With under about five rows a
        column, the rows choose it. See :doc:`/coefficients`.
    drift : float, array-like of shape (n_features,) or dict, default=None
        How far each feature of a new row may be off, in its own units. A dict goes by column name,
        and gives the other columns none. The fit relies less on such features, and
        ``worst_case_risk_`` and ``risk_bound`` allow for the drift. See :doc:`/risk`."""

OTHER_PARAMETERS = """\
fit_intercept : bool, default=True
        Whether to fit an intercept, which is not penalised.
    positive : bool, default=False
        Whether every slope must be at least 0.
    coef_bounds : (lower, upper), default=None
        Bounds on the slopes, in the data's units. Each side is None, a number, an array with a
        value for each column, or a dict by column name. They hold exactly.
    rho : float >= 0 or "auto", default="auto"
        How far the rows may be off: a Wasserstein radius, in the metric's units. It shrinks the
        slopes. ``"auto"`` is a multiple of the square root of columns over rows, but a classifier
        in the default metric chooses it by its leave-one-out loss. In the default metrics it is 0
        if ``alpha`` is a positive number. See :ref:`auto`.
    sigma : float > 0, inf, "auto" or "doubling", default="auto"
        The bound on the clean rows' spread about the centre, in the metric's units. ``"auto"`` is
        ``slack`` times the spread of the nearest rows, and is always feasible. ``"doubling"``
        takes the least feasible power of two.
    slack : float >= 1, default=1.2, or 1.02 for the classifier
        See ``sigma``. Any value is feasible, so this is the one to put in a grid.
    metric : {"auto", "euclidean", "scaled", "residual"}, default="auto"
        The units of distance: the data's own; a robust scale for each column; or, for regressors,
        those scales and the residuals from a robust pilot fit. ``"auto"`` takes ``"residual"``
        for a regressor. For a classifier it takes those scales, and a pilot judges the labels.
        ``"euclidean"`` and ``"scaled"`` have no pilot, and flag a row for its distance alone.
    center : {"auto", "trimmed", "filter"}, RobustMean or array-like, default="auto"
        How to find the centre, or the centre itself in the data's units: the features, then any
        targets. ``"auto"`` filters for the covariance class and trims otherwise.
    p : float >= 1, default=1
        The order of the Wasserstein distance. Orders other than 1 and 2 need a conic solver.
    norm : {2, 1, inf}, default=2
        The norm that measures transport. Norms other than 2 need a conic solver.
    moment : {"trace", "covariance"}, default="trace"
        Whether ``sigma`` bounds the root mean square distance from the centre, or the root mean
        square along every direction. The latter is tighter and slower.
    solver : {"auto", "newton", "ecos", "clarabel", "scs"}, default="auto"
        ``"auto"`` takes ``"newton"`` where ``p`` and ``norm`` allow, and otherwise ``"clarabel"``.
    tol : float, default=1e-6
        The relative accuracy of the least worst-case risk.
    max_iter : int, default=None
        The most steps in one solve. None means 1000 for ``"newton"``, 200 for ``"ecos"`` and
        ``"clarabel"``, and 100,000 for ``"scs"``.
    warm_start : bool, default=False
        Whether to start from the last solution, and to reuse the metric if the data are the same.
    memory : str, path or joblib.Memory, default=None
        Where to cache metrics and solutions.
    verbose : int, default=0
        If positive, print a line for each stage and step, and the progress of a long screening."""

ATTRIBUTES = """\
center_ : ndarray
        The centre in the data's units: the features, then any targets. Outside the Euclidean metric
        a classifier has one row for each class, which is NaN if the class has no weight.
    epsilon_, rho_, sigma_ : float
        The values that were used.
    alpha_ : float
        The L1 penalty that was used. A regressor of several outputs has an array, with one each.
    worst_case_risk_ : float
        An upper bound on the model's expected loss under every distribution in the ambiguity set,
        with any ``drift`` added, in the loss's units. It holds even if the solver did not converge.
        See :ref:`certificate`.
    inlier_mask_ : ndarray of shape (n_samples,)
        False for the training rows that are flagged. See :doc:`/flagging`.
    outlier_threshold_ : float
        A row is flagged if its ``outlier_distance`` is over this.
    n_iter_ : int
        The solver's steps.
    solver_ : str
        The solver that was used.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they are all strings."""

_PARTS = {
    "{overview}": OVERVIEW,
    "{parameters}": PARAMETERS,
    "{attributes}": ATTRIBUTES,
    "{other_parameters}": OTHER_PARAMETERS,
}


def with_shared_docs(cls: T) -> T:
    if cls.__doc__:
        # Python 3.13 strips the indentation of docstrings.
        indent = "\n    " if "\n    Parameters" in cls.__doc__ else "\n"
        for name, text in _PARTS.items():
            cls.__doc__ = cls.__doc__.replace(name, text.replace("\n    ", indent))
    return cls
