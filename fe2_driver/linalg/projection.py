"""Taking rigid motions, or modes, out of a displacement."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sca_plate.toolkit import FloatArray


class Projection:
    """Takes the part along some motions out of a displacement, by the measure `weights`."""

    def __init__(self, motions: FloatArray, weights: sparse.sparray | LinearOperator) -> None:
        weighted = weights @ motions
        self.motions = motions
        self.amounts = np.linalg.solve(motions.T @ weighted, weighted.T)

    def __call__(self, displacements: FloatArray) -> FloatArray:
        return displacements - self.motions @ (self.amounts @ displacements)

    def transposed(self, forces: FloatArray) -> FloatArray:
        """Takes out of some forces the part that does work on those motions."""
        return forces - self.amounts.T @ (self.motions.T @ forces)
