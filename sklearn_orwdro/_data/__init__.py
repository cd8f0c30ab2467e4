"""The one interface to a user's table, in memory or on Dask.

`open_source` gives a `Source`, which is the table as it came. Reading it gives a `Dataset`, which
is what a fit works on. The folder `dask` has the second implementation of both.
"""

from .dask.entry import by_chunk, collect, open_source

__all__ = ["by_chunk", "collect", "open_source"]
