"""The screening of rows with labels."""
