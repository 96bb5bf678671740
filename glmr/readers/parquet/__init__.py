"""Parquet and Arrow: whole `tables`, the types of their `columns`, and a folder's `partitions`."""
