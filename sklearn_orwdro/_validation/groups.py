"""The labels that say which rows belong together, checked."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .bad_cells import is_missing, quoted

_ONE_LABEL = "groups must hold one label for each row, such as a number, a string or a tuple."


def check_groups(groups: Any, weights: Array) -> Array:
    """Each row's group as a number. The labels need only be hashable, and so are not sorted."""
    if np.isscalar(groups):
        raise ValueError(f"{_ONE_LABEL} Got {quoted(groups)}: pass the column, and not its name.")
    if len(shape := getattr(groups, "shape", ())) > 1:
        if shape[1:] != (1,):
            raise ValueError(f"{_ONE_LABEL} Got the shape {shape}: pass one column.")
        groups = np.asarray(groups)[:, 0]
    numbers: dict[Any, int] = {}
    try:
        labels = groups.to_pylist() if hasattr(groups, "to_pylist") else groups
        labels = labels.tolist() if hasattr(labels, "tolist") else labels
        codes = np.array([numbers.setdefault(label, len(numbers)) for label in labels], dtype=int)
    except TypeError:
        raise ValueError(f"{_ONE_LABEL} Got {quoted(groups)} instead.") from None
    if len(codes) != len(weights):
        raise ValueError(
            f"groups has {len(codes)} labels, and X has {len(weights)} rows. Pass one for each row."
        )
    if any(map(_is_missing, numbers)):
        raise ValueError(
            "groups has missing labels. Give each such row its group, or a label of its own."
        )
    if not np.ptp(codes[weights > 0]):
        raise ValueError(
            "All rows with weight are in one group, and standard errors come from comparing "
            "groups. Pass finer groups, or groups=None if the rows are independent."
        )
    return codes


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    return is_missing(label) or bool(label != label)
