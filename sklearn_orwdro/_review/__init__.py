"""The table of suspect rows, in the terms of the table that the user passed."""
