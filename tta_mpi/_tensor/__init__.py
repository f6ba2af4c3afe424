"""The third-order tensor: how it is held, its transform, and its slices for the solvers."""

from .._arrays import Entries
from .arithmetic import fourier_slices, holders
from .building import from_dense_rows, from_entries, from_scattered, to_owners
from .digests import Checksum, checksum, chunks, digest
from .kronecker import in_one_form
from .labels import at_each, by_label, is_pandas, layers_of_operands, reordering
from .operands import OperandError, SpreadArray, common_layers, common_nodes
from .operators import ROUNDINGS, applied, require_adjoint
from .product import product_layout, times_array
from .shapes import has_tubes, operand_shapes, way_to_shape
from .sparse import index_type
from .stack import DenseStack, OperatorStack, SparseStack, Stack, stack_of_matrix
from .storage import Storage
from .supply import Supply
from .tensor import Tensor, as_tensor, nodes_of, storage_of, tensor_of
from .transform import Transform, as_transform

__all__ = [
    "ROUNDINGS",
    "Checksum",
    "DenseStack",
    "Entries",
    "OperandError",
    "OperatorStack",
    "SparseStack",
    "SpreadArray",
    "Stack",
    "Storage",
    "Supply",
    "Tensor",
    "Transform",
    "applied",
    "as_tensor",
    "as_transform",
    "at_each",
    "by_label",
    "checksum",
    "chunks",
    "common_layers",
    "common_nodes",
    "digest",
    "fourier_slices",
    "from_dense_rows",
    "from_entries",
    "from_scattered",
    "has_tubes",
    "holders",
    "in_one_form",
    "index_type",
    "is_pandas",
    "layers_of_operands",
    "nodes_of",
    "operand_shapes",
    "product_layout",
    "reordering",
    "require_adjoint",
    "stack_of_matrix",
    "storage_of",
    "tensor_of",
    "times_array",
    "to_owners",
    "way_to_shape",
]
