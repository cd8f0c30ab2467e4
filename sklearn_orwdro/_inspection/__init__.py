"""Answers about a fitted model. They read its `FittedState`, and nothing else of it."""
