"""Tables of data: the bundled sets, and the files that users bring."""

from glmr.tables.datasets import DATASET_NAMES, data
from glmr.tables.parquet import from_arrow
from glmr.tables.reader import read_local, read_table

__all__ = ["DATASET_NAMES", "data", "from_arrow", "read_local", "read_table"]
