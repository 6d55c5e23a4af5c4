"""Solves and eigenvalues of a Laplacian: dense, factorized or iterative, as its size asks."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bearing_localization.core.laplacian import Laplacian

DENSE_SOLVE = 300
"""Unknowns up to which a dense solve beats a sparse one."""
DENSE_SPECTRUM = 900
"""Unknowns up to which all eigenvalues are computed."""
CHEAP_FRONT = 350
"""The `Laplacian.front` up to which factorizing beats iterating."""
WIDEST_FRONT = 5000
"""The `Laplacian.front` up to which a factorization fits in about a gigabyte."""

Operator = Callable[[np.ndarray], np.ndarray]


def solve_system(
    laplacian: Laplacian, blocks: np.ndarray, right: np.ndarray, tolerance: float
) -> tuple[np.ndarray, bool]:
    """The solution, and whether the residual fell by the factor `tolerance`."""
    try:
        if laplacian.size <= DENSE_SOLVE:
            return np.linalg.solve(laplacian.dense(blocks), right), True
        return _solve_sparse(laplacian, blocks, right, tolerance)
    except (np.linalg.LinAlgError, RuntimeError):  # Bearings that no positions could give.
        return np.zeros_like(right), False


def _solve_sparse(
    laplacian: Laplacian, blocks: np.ndarray, right: np.ndarray, tolerance: float
) -> tuple[np.ndarray, bool]:
    matrix = laplacian.sparse(blocks)
    if laplacian.front > CHEAP_FRONT and not laplacian.edges.directed:
        # A factorization costs about as much as `front` iterations, so try that many first.
        iterations = min(laplacian.front, WIDEST_FRONT)
        solution, converged = _conjugate_gradients(
            matrix, _block_jacobi(laplacian, blocks), right, tolerance, iterations
        )
        if converged or laplacian.front > WIDEST_FRONT:
            return solution, converged
    return factorize(matrix, symmetric=not laplacian.edges.directed).solve(right), True


def factorize(matrix: Any, *, symmetric: bool = True) -> Any:
    from scipy.sparse.linalg import splu

    if not symmetric:
        return splu(matrix.tocsc())
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def invert(matrix: np.ndarray) -> np.ndarray:
    """Of a dense, positive definite matrix."""
    if len(matrix) > DENSE_SOLVE:
        from scipy.linalg import lapack

        factor, failed = lapack.dpotrf(matrix)
        if not failed:
            upper = lapack.dpotri(factor, overwrite_c=True)[0]
            return upper + np.triu(upper, 1).T
    return np.linalg.inv(matrix)


def is_positive_definite(matrix: Any) -> bool:
    """By the signs of the pivots of a symmetric elimination."""
    try:
        factors = factorize(matrix)
    except RuntimeError:  # A pivot is zero.
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def smallest_eigenvalue(laplacian: Laplacian, blocks: np.ndarray) -> float | None:
    """Of a symmetric Laplacian. Iterative above `DENSE_SPECTRUM`; None if that does not settle."""
    if laplacian.size <= DENSE_SPECTRUM:
        return float(np.linalg.eigvalsh(laplacian.dense(blocks))[0])
    from scipy.sparse.linalg import LinearOperator, lobpcg

    matrix = laplacian.sparse(blocks)
    # Eigenvalues take many more iterations than a solve, so a factorization pays for longer.
    if laplacian.front <= 4 * CHEAP_FRONT:
        shifted = laplacian.sparse(blocks + 1e-10 * np.eye(blocks.shape[1]))
        approximate_inverse, steps = factorize(shifted).solve, 15
    else:
        approximate_inverse, steps = _block_jacobi(laplacian, blocks), 100
    preconditioner = LinearOperator(matrix.shape, approximate_inverse, dtype=float)
    vector = np.random.default_rng(0).normal(size=(laplacian.size, 1))
    for _ in range(10):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Convergence is judged below, relative to the value.
            values, vector = lobpcg(
                matrix, vector, M=preconditioner, largest=False, tol=1e-12, maxiter=steps
            )
        if np.linalg.norm(matrix @ vector - values[0] * vector) <= 0.02 * values[0] + 1e-12:
            return float(values[0])
    return None


def _block_jacobi(laplacian: Laplacian, blocks: np.ndarray) -> Operator:
    from scipy.sparse import bsr_matrix

    inverses = np.linalg.inv(laplacian.diagonal(blocks))
    starts = np.arange(len(inverses) + 1)
    return bsr_matrix((inverses, starts[:-1], starts)).dot


def _conjugate_gradients(
    matrix: Any, precondition: Operator, right: np.ndarray, tolerance: float, iterations: int
) -> tuple[np.ndarray, bool]:
    """Unlike scipy's, this stops on the preconditioned residual, which heavy edges do not skew."""
    solution, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual)
    energy = _dot(residual, direction)
    goal = tolerance**2 * energy
    for _ in range(iterations):
        if energy <= goal:
            return solution, True
        image = matrix @ direction
        step = energy / _dot(direction, image)
        solution += step * direction
        residual -= step * image
        smoothed = precondition(residual)
        energy, previous = _dot(residual, smoothed), energy
        direction = smoothed + energy / previous * direction
    return solution, False


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    # BLAS would wake its threads for this, which costs more than the sum.
    return float(np.einsum("i,i", first, second))
