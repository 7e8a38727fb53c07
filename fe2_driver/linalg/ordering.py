"""A fill-reducing order of the nodes, for sparse factorisation."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sca_plate.toolkit import IntArray


def node_ranks(neighbours: sparse.csr_array) -> IntArray:
    """Return each node's position (n,) in the order of elimination.

    `neighbours` (n, n) has an entry of any size for two different nodes that are coupled. The order
    is METIS's nested dissection. Where METIS has no wheel, as on Windows, it is minimum degree,
    which is nearly as good when it is applied to the nodes and not to their unknowns.
    """
    try:
        import pymetis
    except ImportError:
        links = (neighbours != 0).astype(float)
        dominant = sparse.csc_array(sparse.diags_array(links.sum(axis=1) + 1) - links)
        return splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c.copy()
    graph = pymetis.CSRAdjacency(neighbours.indptr, neighbours.indices)
    return np.array(pymetis.nested_dissection(graph)[1])
