"""From a table in the user's units to rows in a metric: centre, scales and pilot."""
