"""Reading ratings as people have them. This package loads PyArrow, so import it on use.

`text` and `typed` bring a source to `cells.Cells`; `reader` checks those and leaves one rating per user and item.
"""

from fastcasc.tables.reader import Ratings, read

__all__ = ["Ratings", "read"]
