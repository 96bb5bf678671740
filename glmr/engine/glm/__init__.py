"""The generalized linear model: IRLS, and the starts and checks around it.

Read `irls` for the textbook's algorithm, and `fitting` for the steps of a whole fit. The other files serve those:

    passes          one pass over the rows at given coefficients
    regression      one weighted regression, and the tests of the step that it proposes
    starts          the first regression, and a start that is sure to be valid
    verify          whether IRLS ended at the maximum, and what to do if it did not
    barrier_newton  Newton's method, which finishes such fits
    multistart      starts from which to find other local maxima
    separation      which estimates are infinite
    linear_program  the solver that `starts` and `separation` share

Some links give a valid mean only for η in a bounded range, as the identity link does for counts.
The *margin* is then the least distance of any row's η from the boundary of that range.
"""
