"""A fit, from a table to one plain `FittedState`. Start reading at `fit`."""
