"""Excel's .xlsx files: the cells of a `workbook`, their `dates`, and a `sheet` as a table."""
