"""The paper's real form: a complex vector a becomes [Re a, Im a]."""

import numpy as np


def to_real(vectors: np.ndarray) -> np.ndarray:
    """(..., n) complex to (..., 2n) real."""
    return np.concatenate([vectors.real, vectors.imag], axis=-1, dtype=np.float64)


def to_complex(vectors: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """(..., 2n) real to (..., n) complex128."""
    half = vectors.shape[-1] // 2
    result = np.empty((*vectors.shape[:-1], half), np.complex128) if out is None else out
    result.real, result.imag = vectors[..., :half], vectors[..., half:]
    return result


def to_real_matrix(matrix: np.ndarray) -> np.ndarray:
    """(n, k) complex to (2n, 2k) real, so that to_real(A @ a) = to_real_matrix(A) @ to_real(a)."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def parts_of(values: np.ndarray) -> np.ndarray:
    """(...) complex to (..., 2): I and Q. It shares the memory of a contiguous array."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    return parts.reshape(*values.shape, 2)


def both_axes(variance: np.ndarray) -> np.ndarray:
    """From the real form's (..., 2K) to the symbols' (..., K)."""
    users = variance.shape[-1] // 2
    return variance[..., :users] + variance[..., users:]
