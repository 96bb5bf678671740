"""Tables of data: the bundled sets, and the files that users bring."""

from glmr.readers.datasets import DATASET_NAMES, data
from glmr.readers.parquet.tables import from_arrow
from glmr.readers.read_table import read_local, read_table

__all__ = ["DATASET_NAMES", "data", "from_arrow", "read_local", "read_table"]
