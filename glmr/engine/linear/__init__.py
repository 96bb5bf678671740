"""Linear algebra: the design matrix, its products, and weighted least squares.

Begin with `least_squares`. The notation throughout:

    X   (n, p)  the design matrix; `Xt` is its transpose, so that each column of X is contiguous
    z   (n,)    the response of the regression
    W   (n, n)  the diagonal matrix of the weights w
    R   (p, p)  the upper triangular factor of √W X = QR, so that R'R = X'WX
    Q'z (p,)    the effects, where z is weighted too; the coefficients b solve R b = Q'z

A *slab* is a run of rows that is small enough to stay in the cache, and a *pass* visits every slab once.
A *wide* factor has so many columns that it is summed by level instead of being written out.
The *absorbed* factor is the widest one with indicator columns. It is eliminated before the other columns.
"""
