"""Checks of arguments, labels in messages, safe writing, and the environment's switches.

Nothing here knows the method, and nothing here uses another folder.
"""
