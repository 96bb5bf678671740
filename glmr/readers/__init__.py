"""Tables of data: the bundled sets, and the files that users bring.

`read_table` checks its `options`, finds the bytes through `sources`, and tells their format. `text` and
`excel` infer each column's type from its cells. `r`, `statistical` and `parquet` read formats that store the
types, and are reached through `stored`.
"""

from glmr.readers.datasets import DATASET_NAMES, data
from glmr.readers.parquet.tables import from_arrow
from glmr.readers.read_table import read_local, read_table

__all__ = ["DATASET_NAMES", "data", "from_arrow", "read_local", "read_table"]
