"""GraphML, GEXF, GML and Pajek, through NetworkX.

NetworkX's readers refuse, merge or drop some of what other programs write. So each file is first
put into a form that they read rightly: as a directed multigraph, with its values as text.
"""

from .files import graph_format
from .network import read_graph_files

__all__ = ["graph_format", "read_graph_files"]
