"""The numerical methods that the kinds of model share, on arrays alone.

rows         where the rows come from: memory, a stream or a cluster
linear       the design matrix, and weighted least squares
glm          IRLS, with its starts and checks, and separation
newton       Newton's method, for any smooth objective
likelihood   maximum likelihood by that method, for models that are not GLMs
fixed_point  estimating equations that have no objective function
"""
