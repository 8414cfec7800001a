"""What a reader sees: summaries as text and HTML, plots, and users' own text kept inert.

It is handed tables and knows nothing of how they were computed. It may use only `basics`.
"""
