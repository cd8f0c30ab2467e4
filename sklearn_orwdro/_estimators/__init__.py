"""Validation and fitted attributes: one shared fit and three thin classes."""
