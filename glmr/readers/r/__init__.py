"""R's .rds and .RData files: the `parser` finds the objects, whose `vectors` make up the `tables`."""
