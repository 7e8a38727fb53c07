"""An order of the nodes in which a stiffness has sparse factors."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sca_plate.toolkit import IntArray


def node_ranks(neighbours: sparse.csr_array) -> IntArray:
    """(n,): each node's place. `neighbours` (n, n) is 1 for two nodes of one element, else 0.

    It is METIS's nested dissection. Where that has no wheel, as on Windows, it is minimum degree,
    which does nearly as well so long as it sees the nodes and not their unknowns.
    """
    try:
        import pymetis
    except ImportError:
        dominant = sparse.csc_array(sparse.diags_array(neighbours.sum(axis=1) + 1) - neighbours)
        return splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c.copy()
    graph = pymetis.CSRAdjacency(neighbours.indptr, neighbours.indices)
    return np.array(pymetis.nested_dissection(graph)[1])
