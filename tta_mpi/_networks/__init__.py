"""Centralities of networks with layers, and the spectral radius that bounds their parameters."""

from .api import MULTIPLEX, centrality, ranking, spectral_radius
from .leaders import Leaders
from .question import Question
from .scores import Summary

__all__ = [
    "MULTIPLEX",
    "Leaders",
    "Question",
    "Summary",
    "centrality",
    "ranking",
    "spectral_radius",
]
