"""Synthetic controls for experimental design."""

from ._panel import Panel

__all__ = ["Panel"]
