"""Rescale a standard form so that its unknowns and slacks are of order one, in any units.

A backend's tolerances are absolute, and its own equilibration spans only a few decades. Here each
column j gets a scale s_j, and each block i of rows that share a unit gets a size r_i. They are the
least-squares fit, in logarithms, to |A_ij| s_j = r_i and to |b_i| = r_i. A change of units shifts
these equations and their solution alike, and so leaves the rescaled form as it was.

A cone such as x² ≤ y z holds three units. Its blocks may be rescaled apart if r_x² = r_y r_z.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..._arrays import Array, Matrix
from .standard_form import StandardForm

# Weights in the fit, where an entry of A has 1.
_FIRM = 10.0  # a size that is known, or a cone's relation between sizes
_FAINT = 1e-2  # the constant of an inequality, which may be a bound that is never reached
_RIDGE = 3e-5  # leaves at 1 a scale that nothing decides


@dataclass(frozen=True)
class Equilibration:
    """`form` is the original in x̃, where x = origin + columns * x̃, with `rows` applied to it."""

    form: StandardForm
    columns: Array
    rows: Matrix  # maps K onto itself, so its transpose takes duals back to the original's


class _Blocks(NamedTuple):
    """The rows in blocks of one unit each."""

    label: Array  # (rows,), the block of each row, counted from 0
    triples: list[tuple[Array, Array, str]]  # three blocks, their logarithms' relation, the kind
    rotation: Matrix  # turns the rows (y + z, y - z) of a second-order cone into (2y, 2z)
    A: Matrix  # rotated
    b: Array  # rotated, and 0 for an infinite bound


def equilibrate(
    form: StandardForm, port_scales: Array, origin: Array | None = None, one_unit: bool = False
) -> Equilibration:
    """The new ports count from `origin`. With `one_unit`, all rows that hold ports share a size."""
    blocks = _find_blocks(form, one_unit)
    if origin is not None:
        # Only after the rotation, or a far origin would round away the 1 in (y + 1, y - 1).
        blocks = blocks._replace(b=blocks.b - blocks.A[:, form.ports] @ origin)
    columns, sizes = _fit_scales(form, blocks, port_scales)
    shear = sparse.lil_array((len(form.b),) * 2)
    first_row = np.unique(blocks.label, return_index=True)[1]
    for (first, second, third), relation, kind in blocks.triples:
        if kind == "exp":
            # y exp(x / y) ≤ z stays true if z is multiplied by k and x gains y log k.
            sizes[first] = sizes[second]
            shear[first_row[first], first_row[second]] = np.log(sizes[second] / sizes[third])
        else:
            sizes[third] = sizes[first] ** relation[0] * sizes[second] ** relation[1]
    rows = _diagonal(1 / sizes[blocks.label]) @ (_diagonal(np.ones(len(form.b))) + shear.tocsr())
    back = _diagonal(1 / (blocks.rotation * blocks.rotation).sum(axis=1)) @ blocks.rotation
    # An infinite bound holds everywhere, as does 0 ≤ 1.
    endless = np.isinf(form.b)
    A = _diagonal(1.0 - endless) @ back @ (rows @ blocks.A) @ _diagonal(columns)
    b = back @ (rows @ blocks.b) + endless

    # A linear row whose constant forces x far out keeps that constant, so that x stays in view.
    largest = abs(A).max(axis=1).toarray().ravel()
    for kind, cone, _ in form.cones:
        if kind == "nonneg":
            largest[cone] = np.maximum(largest[cone], b[cone])
        elif kind != "zero":
            largest[cone] = max(largest[cone].max(), np.abs(b[cone]).max())
    shrink = _diagonal(1 / np.where(largest > 0, largest, 1.0))
    scaled = replace(form, A=shrink @ A, b=shrink @ b)
    return Equilibration(scaled, columns, shrink @ back @ rows @ blocks.rotation)


def guess_port_scale(form: StandardForm) -> float:
    """The size that the constants suggest for ports of one unit."""
    columns, _ = _fit_scales(form, _find_blocks(form, one_unit=True), None)
    # An inequality that fails at x = 0 forces x at least as far out as its constant.
    forced = 1.0
    for kind, rows, _ in form.cones:
        if kind == "nonneg":
            reach = abs(form.A[rows]) @ columns
            forced = np.max(-form.b[rows][reach > 0] / reach[reach > 0], initial=1.0)
    return float(forced * columns[form.ports].max())


def _find_blocks(form: StandardForm, one_unit: bool) -> _Blocks:
    label, triples = np.arange(len(form.b)), []
    rotation = sparse.lil_array(_diagonal(np.ones(len(form.b))))
    for kind, rows, power in form.cones:
        first, second, third = start = rows.start + np.arange(3)
        if kind == "exp":
            triples.append((start, np.array([1.0, -1.0, 0.0]), kind))
        elif kind == "power":
            triples.append((start, np.array([power, 1 - power, -1.0]), kind))
        elif kind == "soc" and third < rows.stop and _is_rotated(form.A, first):
            rotation[first, second], rotation[second, first], rotation[second, second] = 1, 1, -1
            label[third : rows.stop] = third
            triples.append((start, np.array([0.5, 0.5, -1.0]), kind))
        elif kind in ("soc", "psd"):
            label[rows] = first
    if one_unit:
        with_ports = np.unique(form.A[:, form.ports].nonzero()[0])
        label[with_ports] = with_ports[0]
    label = np.unique(label, return_inverse=True)[1]
    triples = [(label[start], relation, kind) for start, relation, kind in triples]
    rotation, b = rotation.tocsr(), np.nan_to_num(form.b, posinf=0.0)
    return _Blocks(label, triples, rotation, rotation @ form.A, rotation @ b)


def _is_rotated(A: Matrix, row: int) -> bool:
    """cvxpy writes ‖x‖² ≤ y z as ‖(y - z, 2x)‖ ≤ y + z, so two rows hold the same columns."""
    first, second = (set(A.indices[A.indptr[i] : A.indptr[i + 1]]) for i in (row, row + 1))
    return bool(first) and first == second


def _fit_scales(
    form: StandardForm, blocks: _Blocks, port_scales: Array | None
) -> tuple[Array, Array]:
    """The columns' scales and the blocks' sizes. Without `port_scales` the ports are fitted too."""
    n_columns, n_blocks = form.A.shape[1], blocks.label.max() + 1
    given = np.zeros(n_columns)
    if port_scales is not None:
        given[form.ports] = port_scales
    A = abs(blocks.A).tocoo()
    A.eliminate_zeros()
    constants, from_ports = np.zeros((2, n_blocks))
    np.maximum.at(constants, blocks.label, np.abs(blocks.b))
    np.maximum.at(from_ports, blocks.label[A.row], A.data * given[A.col])

    # Only a column's largest entry in a block counts, as the others may be rounding errors.
    free = given[A.col] == 0
    pairs, pair = np.unique(
        blocks.label[A.row[free]] * n_columns + A.col[free], return_inverse=True
    )
    entries = np.zeros(len(pairs))
    np.maximum.at(entries, pair, A.data[free])
    block, column = np.divmod(pairs, n_columns)

    weights = np.full(n_blocks, _FAINT)
    for kind, rows, _ in form.cones:
        members = blocks.label[rows]
        if kind == "zero":
            weights[members] = 1.0
        if kind in ("zero", "nonneg"):
            constants[members[from_ports[members] > 0]] = 0  # it only shifts the row
    weights[(from_ports > 0) | (np.bincount(block, minlength=n_blocks) == 0)] = _FIRM
    known = np.maximum(constants, from_ports)
    sized = np.flatnonzero(known)

    # The unknowns are the logarithms of the sizes, and then of the scales.
    unknowns = _diagonal(np.ones(n_blocks + n_columns))
    relations = sparse.lil_array((len(blocks.triples), n_blocks + n_columns))
    for row, (members, relation, _) in enumerate(blocks.triples):
        relations[row, members] = _FIRM * relation
    equations = [
        (unknowns[block] - unknowns[n_blocks + column], np.log(entries)),
        (_diagonal(weights[sized]) @ unknowns[sized], weights[sized] * np.log(known[sized])),
        (relations, np.zeros(len(blocks.triples))),
        (_RIDGE * unknowns, np.zeros(n_blocks + n_columns)),
    ]
    design = sparse.vstack([left for left, _ in equations], format="csc")
    logarithms = np.concatenate([right for _, right in equations])
    normal = sparse.csc_matrix(design.T @ design)
    sizes, scales = np.split(np.exp(spsolve(normal, design.T @ logarithms)), [n_blocks])
    return np.where(given > 0, given, scales), sizes


def _diagonal(entries: Array) -> Matrix:
    return sparse.csr_array(sparse.diags(entries))
