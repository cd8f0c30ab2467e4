"""A factored Newton system over the free unknowns."""

import numpy as np
from scipy.linalg.lapack import dpotrs

from ..._arrays import Array


class LinearSystem:
    def __init__(self, hessian: Array, damping: Array, free: Array) -> None:
        self.free, self.size = free, len(hessian)
        matrix = hessian if len(free) == self.size else hessian[free[:, None], free]
        matrix += damping
        self.scaling = 1 / np.sqrt(np.abs(matrix.diagonal()))
        matrix *= self.scaling
        matrix *= self.scaling[:, None]
        for shift in (1e-15, 1e-13, 1e-11, 1e-8, 1e-4):
            matrix.flat[:: len(free) + 1] += shift
            try:
                self.factor = np.linalg.cholesky(matrix).T
                return
            except np.linalg.LinAlgError:
                continue  # rounding made it indefinite
        raise FloatingPointError("The Newton system is not positive definite.")

    def descend(self, gradient: Array) -> Array:
        step = np.zeros(self.size)
        if len(self.free):
            step[self.free] = dpotrs(self.factor, gradient[self.free] * -self.scaling)[0]
            step[self.free] *= self.scaling
        return step
