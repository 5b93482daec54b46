"""A grid of penalties."""

from dataclasses import dataclass, replace

from ..._kernels.jit import Floats
from .._sample import Sample


@dataclass(frozen=True)
class Grid:
    """Falling alphas. With a `total`, they weigh against that many rows in every fold."""

    l1_ratio: float
    alphas: Floats
    total: float | None = None

    def __getitem__(self, points: slice) -> "Grid":
        return replace(self, alphas=self.alphas[points])

    def __len__(self) -> int:
        return self.alphas.size

    def strengths(self, sample: Sample) -> Floats:
        """Return the alphas, against the summed loss."""
        return (self.total or sample.total) * self.alphas
