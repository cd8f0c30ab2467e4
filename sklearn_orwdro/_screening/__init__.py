"""Decides which rows and cells are garbage."""
