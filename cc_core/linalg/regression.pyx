"""Sparse robust regression: Huber's loss, by reweighted least squares and conjugate gradients."""

import numpy as np

cimport cython
from libc.math cimport fabs

from cc_core.support.memory cimport Arena, ints_of, reals_of


@cython.final
cdef class Regression:
    cdef Py_ssize_t n, m
    cdef const int* indptr
    cdef const int* indices
    cdef const double* data
    cdef const double* targets
    cdef const double* weights
    cdef const double* priors
    cdef const double* prior_weights
    cdef double* robust  # the weights of this round: the equations', then the priors'
    cdef double* diagonal
    cdef double* residual  # of the normal equations
    cdef double* direction
    cdef double* product

    cdef double reweigh(self, const double* x, double corner) noexcept nogil:
        """Returns the weighted mean of the misses."""
        cdef Py_ssize_t i, j, k
        cdef double miss, weight, total = 0, count = 0
        for j in range(self.n):
            miss = self.priors[j] - x[j]
            self.diagonal[j] = self.robust[self.m + j] = self.prior_weights[j] / max(1.0, fabs(miss) / corner)
            self.residual[j] = self.diagonal[j] * miss
        for i in range(self.m):
            miss = self.targets[i]
            for k in range(self.indptr[i], self.indptr[i + 1]):
                miss -= self.data[k] * x[self.indices[k]]
            total, count = total + self.weights[i] * fabs(miss), count + self.weights[i]
            self.robust[i] = weight = self.weights[i] / max(1.0, fabs(miss) / corner)
            for k in range(self.indptr[i], self.indptr[i + 1]):
                self.residual[self.indices[k]] += weight * miss * self.data[k]
                self.diagonal[self.indices[k]] += weight * self.data[k] * self.data[k]
        for j in range(self.n):
            self.diagonal[j] = 1 / self.diagonal[j] if self.diagonal[j] else 0
        return total / count if count else 0

    cdef double multiply(self) noexcept nogil:
        """The normal matrix times `direction`, into `product`. Returns their inner product."""
        cdef Py_ssize_t i, j, k
        cdef double value, total = 0
        for j in range(self.n):
            self.product[j] = self.robust[self.m + j] * self.direction[j]
            total += self.product[j] * self.direction[j]
        for i in range(self.m):
            value = 0
            for k in range(self.indptr[i], self.indptr[i + 1]):
                value += self.data[k] * self.direction[self.indices[k]]
            total += self.robust[i] * value * value
            value *= self.robust[i]
            for k in range(self.indptr[i], self.indptr[i + 1]):
                self.product[self.indices[k]] += value * self.data[k]
        return total

    cdef bint improve(self, double* x, int max_iterations, double least_gain) noexcept nogil:
        """False if there was nothing to gain."""
        cdef Py_ssize_t j
        cdef int iteration
        cdef double norm, last_norm = 1, length
        for iteration in range(max_iterations):
            norm = 0
            for j in range(self.n):
                norm += self.residual[j] * self.residual[j] * self.diagonal[j]
            length = norm / last_norm if iteration else 0
            for j in range(self.n):
                self.direction[j] = self.residual[j] * self.diagonal[j] + length * self.direction[j]
            length, last_norm = self.multiply(), norm
            if not length > 1e-20:
                return iteration > 0
            length = norm / length
            for j in range(self.n):
                x[j] += length * self.direction[j]
                self.residual[j] -= length * self.product[j]
            if length * norm < least_gain:
                return iteration > 1
        return True


def robust_fit(indptr, indices, data, targets, weights, priors, prior_weights, corners, int max_iterations,
               double least_gain):
    """The x for which A x is near `targets`, and x near `priors`, which is also the start; and A x's mean miss.

    Each of `corners` gives a round, in which a miss beyond it counts linearly. A round ends after
    `max_iterations`, or at a step that lowers the loss by less than `least_gain`.
    """
    cdef Regression fit = Regression()
    cdef Arena arena = Arena()
    cdef Py_ssize_t k, n = len(priors), m = len(targets), nnz = len(indices)
    cdef double corner
    fit.n, fit.m, fit.indptr, fit.indices = n, m, ints_of(indptr, m + 1, "indptr"), ints_of(indices, nnz, "indices")
    if fit.indptr[0] or fit.indptr[m] != nnz:
        raise ValueError("indptr must rise from 0 to the number of indices")
    for k in range(nnz):
        if not 0 <= fit.indices[k] < n:
            raise ValueError(f"column index {fit.indices[k]} is out of range")
    fit.data, fit.targets = reals_of(data, nnz, "data"), reals_of(targets, m, "targets")
    fit.weights, fit.priors = reals_of(weights, m, "weights"), reals_of(priors, n, "priors")
    fit.prior_weights, fit.robust = reals_of(prior_weights, n, "prior_weights"), arena.reals(m + n)
    fit.diagonal, fit.residual = arena.reals(n), arena.reals(n)
    fit.direction, fit.product = arena.reals(n), arena.reals(n)
    out = np.array(priors)
    cdef double* x = reals_of(out, n, "x")
    for corner in corners:
        with nogil:
            fit.reweigh(x, corner)
            if not fit.improve(x, max_iterations, least_gain):
                break
    return out, fit.reweigh(x, 1)
