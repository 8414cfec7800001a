"""The reports of `design` and `analyse`. Python finds the figures, and templates word them."""
