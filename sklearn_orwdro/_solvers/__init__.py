"""The Newton method and the conic model, behind one interface."""
