"""Read a table again and again, in parts: from files, from a query, or on Dask's workers."""

from ._open import open_stream
from ._stream import CHANGED, Piece, Stream, Summary, progress_options

__all__ = ["CHANGED", "Piece", "Stream", "Summary", "open_stream", "progress_options"]
