"""A run's progress on disk: finished slices, and states inside a slice."""

from .checkpoint import Checkpoint
from .snapshots import Snapshots

__all__ = ["Checkpoint", "Snapshots"]
