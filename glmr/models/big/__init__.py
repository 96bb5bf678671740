"""`bigglm`: a GLM fitted to data that are read a chunk at a time, in several passes.

Start with bigglm.py, which runs these steps in order. The IRLS iterations themselves are those of `glm`.

Reading the data
    data_argument      what kind of thing `data=` is, and how a fit refers to it without keeping it alive
    chunked_input      chunks from a table in memory, files, a polars query or a function
    file_chunks        text, Parquet and statistical files, cut into chunks
    dask_input         the partitions of a Dask DataFrame as chunks
    passes             one pass: a task on each chunk, and a check that the data have not changed
    chunk_warnings     warnings that many chunks give, gathered into one

Giving the formula the meaning that it has on the whole data
    formula_analysis   before any row is read: the columns to read, and the terms that cannot be done in chunks
    column_types       each column's type and levels, over all the chunks
    chunk_evaluation   the formula on one chunk, with the centres, knots and levels of the whole data
    first_passes       the passes that find those types and constants

Fitting
    model_rows         each chunk as the response, model matrix, weights and offset that IRLS works on
    shared_passes      the null model, fitted in the same passes as the model itself
    last_pass          the log-likelihood and the other sums that the fit keeps in place of rows
    fit                the result

A *digest* is a small summary of a variable, such as its count and mean or its distinct values, made so that the
digests of two chunks merge into that of both. See formulas/evaluation/digests.py.
"""
