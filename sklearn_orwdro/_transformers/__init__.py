"""RobustMean and RobustImputer."""
