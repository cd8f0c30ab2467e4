"""The screening of single cells, for RobustImputer."""
