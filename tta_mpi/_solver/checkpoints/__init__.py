"""A run's progress on disk: finished slices, and states inside a slice."""

from .checkpoint import Checkpoint
from .finished import Batch, finished_slices
from .losses import Losses
from .snapshots import Snapshots

__all__ = ["Batch", "Checkpoint", "Losses", "Snapshots", "finished_slices"]
