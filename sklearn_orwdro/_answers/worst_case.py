"""A fitted estimator's worst-case distribution, in terms of the user's own rows and units."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from sklearn.utils import Bunch

from .._arrays import Array
from .._data.dataset import CheckedDataset
from .._data.table import CanonicalTable
from .._fit.problems import ProblemBuilder
from .._fit.state import FittedState
from .._geometry.metric import Metric
from .._problem.losses import named_loss
from .._problem.solution import Atoms
from .._solvers.feasibility import require_feasible
from .._solvers.interface import make_solver


def worst_case_rows(state: FittedState, dataset: CheckedDataset) -> Bunch:
    """The adversary's best answer to the fitted model, as weighted rows in the data's units."""
    settings, metric, encoded = state.settings, state.metric, dataset.encoded
    rows, solver = metric.embed(dataset.table), make_solver(settings.solver, settings.tol, None)
    require_feasible(rows, state.ambiguity, solver)
    loss = named_loss(**state.loss)
    builder = ProblemBuilder(rows, metric, loss, encoded.signs, settings.fit_intercept)
    parts = builder.worst_cases(state.ambiguity, solver, state.model)
    result = _in_data_terms(parts, dataset.table, encoded.weights, metric)
    if settings.drift is not None:
        result.X += _worst_drift(state, builder, result, encoded.labels[result.source])
    result.y = state.coding.decode(result.y, encoded.labels[result.source])
    return result


def _worst_drift(state: FittedState, builder: ProblemBuilder, atoms: Bunch, groups: Array) -> Array:
    """Each atom's move, along the piece of its part's loss that ends highest."""
    slopes, intercepts = state.slopes, state.intercepts
    if not state.coding.is_group.all():  # then those have rows for the classes without weight
        slopes, intercepts = state.metric.coefficients(state.model, state.settings.fit_intercept)
    scores = atoms.X @ slopes.T + intercepts - (atoms.y if atoms.y.size else 0)
    drift = state.settings.drift
    moves = np.zeros_like(atoms.X)
    for part, (own, pieces) in enumerate(builder.parts):
        index = np.flatnonzero(atoms.get("part", np.zeros(len(groups))) == part)
        gradients = pieces.slopes @ slopes[own]  # (groups, J, d)
        values = pieces.values(scores[index][:, own], groups[index])
        best = (values + (np.abs(gradients) @ drift)[groups[index]]).argmax(axis=1)
        moves[index] = drift * np.sign(gradients[groups[index], best])
    return moves


def _in_data_terms(
    parts: list[Atoms], table: CanonicalTable, weights: Array, metric: Metric
) -> Bunch:
    """The parts' equal mixture. `y` has a column for each target."""
    # An atom of merged rows is shared out among them again, by weight.
    given = np.flatnonzero(table.position >= 0)
    merged, weights = table.position[given], weights[given] / weights.max()
    shares = weights / np.bincount(merged, weights)[merged]
    members = sparse.csr_array((shares, (merged, given)), shape=(len(table), len(table.position)))
    source = np.concatenate([atoms.source for atoms in parts])
    spread = members[source].tocoo()
    atom, groups = spread.row, table.labels[source]
    X, y = metric.restore(np.concatenate([atoms.points for atoms in parts]), groups)
    weight = np.concatenate([atoms.weights for atoms in parts])[atom] * spread.data / len(parts)
    result = Bunch(X=X[atom], y=y[atom], weight=weight, source=spread.col.astype(int))
    if len(parts) > 1:
        result.part = np.repeat(np.arange(len(parts)), [len(atoms.source) for atoms in parts])[atom]
    return result
