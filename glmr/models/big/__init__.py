"""The parts of bigglm. Each module builds on those before it.

feeds, cluster   frames from a table, files, a function or Dask
reading          passes over a feed, checked against the first
schema, digests  what is kept of a chunk, in forms that merge
plan, learning   a formula on one chunk, with the constants of the whole data
census           the first passes: from a call to a specification
source           the engine's source, and the sums that the fit keeps
"""
