"""Mixed models: `lmer` and `glmer`.

The notation is that of Bates, Mächler, Bolker and Walker (2015), "Fitting linear mixed-effects models using lme4".
There are n rows, p fixed effects and q random effects, and the linear predictor is

    η = offset + Xβ + Zb,    b = Λu,    u ~ N(0, σ²I).

    X   (n, p)  the fixed-effects model matrix
    Z   (n, q)  the random-effects model matrix, which is sparse
    Λ   (q, q)  the relative covariance factor. It repeats a small triangular template for each level of a group
    θ           the entries of the templates
    u   (q,)    the spherical random effects. Their most probable values, given y, are the conditional modes
    W   (n, n)  diagonal: the prior weights for `lmer`, and the working weights for `glmer`
    L   (q, q)  the Cholesky factor of A = Λ'Z'WZΛ + I

For `lmer`, y is normal about η. Penalised least squares (PLS) gives u, β and σ for any θ, so only θ is searched for.
For `glmer`, σ is 1. Penalised iteratively reweighted least squares (PIRLS) gives u, and θ and β are searched for.

A fit passes through these files:

    lmer_glmer.py        the two front ends
    bars.py, terms.py    the formula's random terms, and from them Z and the layout of θ
    identifiability.py   whether the data can determine those terms
    numerics/            the criteria and their minimisation, on arrays alone. Start at problem.py
    fit.py               what the fits share; lmer_fit.py and glmer_fit.py have what differs
    random_part.py       the fitted variances and conditional modes, in the data's own units

The rest serves the tools: accessors.py (`fixef`, `ranef`, `VarCorr`), anova.py, selection.py, prediction.py,
intervals/, residuals/ and reports/. The warnings about a fit are in cautions.py, and the refusals in refusals.py.
"""
