"""Tables in text files. Start at `table`, which takes these steps:

1. Find the `encoding`, and split the first lines into `records` of `cells`.
2. Work out the `layout` from them: the `separator`, the `row_pattern` of the data, and the `header`.
3. Cut the rest of the file into `blocks` of regular rows, and look for a `footer`.
4. Decide the `column_types` from all the blocks, and convert the cells.
"""
