"""From weights and outcomes to effects, tests and power. Start reading at `analysis`.

Its functions are handed the plan, the weights and the history, and never see a `Design`. This
folder may use `plan`, `panel`, `display`, `solvers` and `basics`.
"""
