"""The value of a syntax tree, and the functions that a formula may call.

Start with `transform_state`, which explains what a fit remembers for new data, and then `evaluator`,
which walks the tree. `functions` holds R's functions and operators.
"""
