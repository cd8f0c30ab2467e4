"""Tables that stay on Dask. Only `entry` is imported before such a table is met."""
