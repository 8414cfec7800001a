"""What a user calls: `Design`, and the functions that make, compare and try out designs.

Each checks its arguments and hands the work on. This folder may use `inference`, `plan`, `panel`,
`display`, `solvers` and `basics`.
"""
