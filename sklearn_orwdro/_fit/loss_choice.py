"""The classifier's loss="auto": the hinge, unless its optimum has a `Shortfall` that matters."""

from __future__ import annotations

from dataclasses import replace

from .._data.dataset import Dataset
from .._problem.losses import Hinge
from .limits import check_size
from .settings import Settings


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
    # Against so many others a class is rare, and the hinge's optimum ignores it.
    if dataset.encoded.signs.shape[1] > Hinge.joint_classes:
        return [log_loss]
    return [hinge, log_loss]
