"""The classifier's loss="auto": the log loss, or the joint hinge for a few classes that lie apart.

The log loss fits each class against the rest, and so cannot set off one that lies between two
others. The joint hinge can. It stands unless its optimum has a `Shortfall` that matters.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from .._data.dataset import Dataset
from .._problem.losses import Hinge
from .limits import check_size
from .settings import Settings

# In log loss a row. On the survey any value from half to twice this gives the same accuracy.
_HARMLESS_COST = 0.01


def candidates(settings: Settings, dataset: Dataset) -> list[Settings]:
    """The settings to try in turn, each with a named loss."""
    if settings.loss != "auto":
        return [settings]
    hinge, log_loss = (replace(settings, loss=name) for name in ("hinge", "log_loss"))
    if settings.metric == "euclidean":  # that asks for the paper's program
        return [hinge]
    try:
        check_size(log_loss, dataset)
    except ValueError:  # its many pieces are too much for a conic solver
        return [hinge]
    # Only differences between the joint hinge's slopes count, so bounds would hardly bind.
    is_joint = Hinge().is_joint(dataset.encoded.signs.shape[1], dataset.X.shape[1])
    return [hinge, log_loss] if is_joint and settings.coef_bounds is None else [log_loss]


class Shortfall(NamedTuple):
    """How a model's predictions fall behind those of a logistic regression on its own scores."""

    is_flat: bool = False  # whether it ignores the features
    ignored: tuple[int, ...] = ()  # the groups that only the logistic regression ever predicts
    cost: float = 0.0  # the log loss that is added by having to agree with `predict`

    @property
    def matters(self) -> bool:
        return self.is_flat or self.cost > _HARMLESS_COST
