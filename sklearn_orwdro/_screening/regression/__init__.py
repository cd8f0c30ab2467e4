"""The screening of rows with numeric targets."""
