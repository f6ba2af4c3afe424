"""Centralities of layered networks, and the spectral radius that scales them."""

from .api import Ranking, centrality, ranking, spectral_radius
from .question import Question

__all__ = ["Question", "Ranking", "centrality", "ranking", "spectral_radius"]
