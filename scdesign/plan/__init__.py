"""What is fixed before the experiment, and the file that holds it.

A `Plan` has the periods, the objective and the constraints, and poses the solvers' problem. A
`History` is what a design remembers of its data.

This folder may use `panel`, `solvers` and `basics`.
"""
