"""Networks: edge lists in files and in memory."""

from .frames import read_frame, read_graphs, read_parquet
from .headers import read_text
from .multinet import read_multinet
from .network import Edges, network
from .options import EdgeOptions, edge_options
from .roles import known_roles, named_roles, rival_columns

__all__ = [
    "EdgeOptions",
    "Edges",
    "edge_options",
    "known_roles",
    "named_roles",
    "network",
    "read_frame",
    "read_graphs",
    "read_multinet",
    "read_parquet",
    "read_text",
    "rival_columns",
]
