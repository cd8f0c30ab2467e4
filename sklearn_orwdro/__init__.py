"""scikit-learn estimators for outlier-robust Wasserstein DRO."""

from ._version import __version__

__all__ = ["__version__"]
