"""Where a formula's variables are found, and how their rows are paired.

`scope` looks a name up in the data, among the variables of the `caller`, and in `attachments`.
`columns` and `frames` convert what it finds. `alignment` matches one pandas index to another, and
`pairing` uses that to put the operands of an expression in the same row order.
"""
