"""Tables in text files.

`table` leads the way: it finds the `encoding`, works out the `layout` and the `header` from the first
`records`, cuts the rest into `blocks`, looks for a `footer`, and decides the `column_types` from the `cells`.
"""
