"""The data: `Panel`, a complete table of outcomes, and in `reading` the way to one from a file.

This folder may use only `basics`.
"""
