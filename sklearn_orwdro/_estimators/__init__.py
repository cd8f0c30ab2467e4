"""The three estimators, and the interface that they share."""
