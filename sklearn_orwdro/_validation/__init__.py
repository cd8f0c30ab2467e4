"""Checks of parameters and tables, with errors that name the cause and the cure."""
