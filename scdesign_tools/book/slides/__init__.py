"""How the lecture slides look and behave: the settings for Sphinx and reveal.js, and the styles."""
