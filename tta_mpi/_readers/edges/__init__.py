"""Networks: edge lists in files and in memory."""

from .frames import read_frame, read_graphs, read_parquet
from .headers import read_text
from .multinet import read_multinet
from .network import network
from .options import EdgeOptions, edge_options

__all__ = [
    "EdgeOptions",
    "edge_options",
    "network",
    "read_frame",
    "read_graphs",
    "read_multinet",
    "read_parquet",
    "read_text",
]
