"""The metrics in which distances are measured, and the ball that holds the kept rows."""
