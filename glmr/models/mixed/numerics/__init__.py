"""The criteria of mixed models and their minimisation, on arrays. The folder above gives the notation.

problem.py                what both kinds of model share, from the rows to the optimum
linear_problem.py         `lmer`'s part; its criterion is in pls.py
generalized_problem.py    `glmer`'s part; its criterion is in laplace.py, which calls pirls.py
criterion.py              what a search needs of a criterion
local_search.py           Newton's method; multistart.py then looks for other local maxima
random_design.py          Z and Λ
cholesky.py               Z'WZ, and the factorisation of Λ'Z'WZΛ + I
"""
