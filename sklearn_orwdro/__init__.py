"""scikit-learn estimators for outlier-robust Wasserstein DRO."""

from ._estimators.classifier import ORWDROClassifier
from ._estimators.multi_regressor import ORWDROMultiRegressor
from ._estimators.regressor import ORWDRORegressor
from ._stored import register_moved_modules
from ._transformers.imputer import RobustImputer
from ._transformers.robust_mean import RobustMean
from ._version import __version__

register_moved_modules()

__all__ = [
    "ORWDROClassifier",
    "ORWDROMultiRegressor",
    "ORWDRORegressor",
    "RobustImputer",
    "RobustMean",
    "__version__",
]
