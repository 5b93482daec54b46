"""Least squares for a matrix b or complex data. One Gram block of A serves every column of x."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._kernels.cholesky import LEAST_DAMPING
from .._kernels.jit import Floats, Ints
from .._kernels.penalties import groups
from .._matrices.sparse_gram.factor import dense_factor
from .._matrices.views.grouped import Grouped
from .newton_system import block_inverse
from .penalties.groups import GroupPenalty
from .penalties.partition import Partition
from .quadratic import Quadratic, QuadraticPoint

_NEWTON_OVERHEAD = 3e5  # Python's, in the units of Work.cost
_MOST_EXPANDED = 600  # entries, up to which groups of several rows get a Gram block of their own


class SharedQuadratic(Quadratic):
    """The objective on the chosen rows of x, each with its ridge."""

    matrix: Grouped

    def __init__(self, matrix: Grouped, chosen: Ints, ridges: Floats, own: Partition) -> None:
        self._chosen, self._ridges = chosen, ridges.repeat(matrix.width)
        self._normal, diagonal = matrix.normal(chosen), matrix.squares[chosen] + ridges
        if self._normal is not None:
            diagonal = self._normal.diagonal().real + ridges
            np.fill_diagonal(self._normal, diagonal)
        self.matrix, self.diagonal = matrix, diagonal.repeat(matrix.width)
        self._is_by_rows = len(own) == chosen.size and not own.shares.any()
        is_small = self.diagonal.size <= _MOST_EXPANDED
        if self._normal is not None and is_small and not self._is_by_rows:
            gram = np.kron(self._normal.real, np.eye(matrix.width))
            if matrix.field is np.complex128:
                turn = np.kron(np.eye(matrix.width // 2), [[0.0, -1.0], [1.0, 0.0]])
                gram += np.kron(self._normal.imag, turn)
            self.adopt(gram)

    def product(self, v: Floats) -> Floats:
        matrix = self.matrix
        if self._normal is not None:
            return matrix.flat(self._normal @ matrix.panel(v))
        padded = np.zeros(matrix.shape[1])
        matrix.panel(padded)[self._chosen] = matrix.panel(v)
        product = matrix.panel(matrix.rmatvec(matrix.matvec(padded)))[self._chosen]
        return matrix.flat(product) + self._ridges * v

    def swept(
        self, point: QuadraticPoint, penalty: GroupPenalty, goal: float
    ) -> QuadraticPoint | None:
        """Spend at most the cost of a Newton step."""
        if self._normal is None or not self._is_by_rows:
            return None
        matrix, k = self.matrix, len(self._normal)
        enough = goal * penalty.units[:: self.matrix.width]
        count = max(4, int((_NEWTON_OVERHEAD + 0.05 * k**3) / (point.x.size * (20.0 + 0.5 * k))))
        x, slope = point.x.copy(), matrix.panel(point.slope).T.copy()
        groups.row_sweeps(
            self._normal, matrix.panel(x), slope, penalty.lams, penalty.nonneg, count, enough
        )
        return point.moved(x, matrix.flat(slope.T))

    @property
    def factor_order(self) -> int:
        return 0 if self._normal is None else len(self._normal)

    def inverse(self, face: groups.Face, penalty: GroupPenalty) -> Callable[[Floats], Floats]:
        """Invert a `GroupFace` by Woodbury's identity, whose cost hardly grows with the width.

        With M the inverse of G + D, the radial parts solve a system whose matrix is the entrywise
        product of D M G and the cosines between the rows, summed over each pair of groups.
        """
        matrix, gram, own = self.matrix, self._normal, penalty.groups
        assert gram is not None
        moves, _, bends, directions = face
        panel, bend = matrix.panel(directions), bends[:: matrix.width]
        by_row = moves.reshape(len(gram), -1)
        faces = [(np.flatnonzero(by_row[:, 0]), slice(None))]
        if (by_row != by_row[:, :1]).any():  # each column of x has a face of its own
            faces = [(np.flatnonzero(m), slice(c, c + 1)) for c, m in enumerate(by_row.T)]
        inverses, radial, invert = [], np.zeros(gram.shape), get_lapack_funcs("potri", (gram,))
        for rows, columns in (face for face in faces if face[0].size):
            block, part = gram[rows][:, rows], panel[rows, columns]
            shift = np.where(block.diagonal().real + bend[rows] > 0.0, bend[rows], 1.0)
            lower = invert(dense_factor(block, shift, LEAST_DAMPING), lower=True)[0]
            inverse = lower + np.tril(lower, -1).conj().T
            coupling = (bend[rows, None] * (inverse @ block) * (part.conj() @ part.T)).real
            radial[np.ix_(rows, rows)] += 0.5 * (coupling + coupling.T)
            inverses.append((rows, columns, inverse))
        for axis in range(2 * (len(own) < len(gram))):
            radial = np.add.reduceat(radial, own.firsts // matrix.width, axis)
        curved = np.flatnonzero(group_bends := bends[own.firsts])
        radial_inverse = block_inverse(radial, curved) if curved.size else None

        def spread(v: Floats) -> Floats:
            given, out = matrix.panel(v), np.zeros_like(panel)
            for rows, columns, inverse in inverses:
                out[rows, columns] = inverse @ given[rows, columns]
            return matrix.flat(out)

        def solve(residual: Floats) -> Floats:
            first = spread(residual)
            if radial_inverse is None:
                return first
            parts = group_bends * np.add.reduceat(first * directions, own.firsts)
            parts[curved] = group_bends[curved] * radial_inverse(parts[curved])
            return first + spread(parts[own.labels] * directions)

        return solve
