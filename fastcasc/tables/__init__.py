"""Reading tables as people have them. These modules load PyArrow, so import them on use.

`reader` brings any source to `cells.Cells`. `ratings`, `events` and `lists` check those, each for its kind of table.
"""
