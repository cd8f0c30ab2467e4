"""The min-max problem as frozen data, free of scikit-learn and cvxpy."""
