"""The one interface to a user's table, in memory or on Dask.

`open_source` gives an `UncheckedSource`, which is the table as it came. Reading it gives a
`CheckedDataset`, on which a fit works. The folder `dask` has the second implementation of both.
"""

from .dask.entry import by_chunk, collect, open_source

__all__ = ["by_chunk", "collect", "open_source"]
