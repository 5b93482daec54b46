"""Least squares on several targets that share their features."""

from typing import Any, ClassVar

from ._base import parameters, public_estimator
from ._penalised_cv import l1_path
from ._penalty import GivenPenalty, PenalisedRegressor
from ._sample import Sample
from ._search.penalties import PenaltySearch


@parameters
class _MultiTask(PenalisedRegressor):
    _is_multi_output = _is_joint = True
    l1_ratio: ClassVar[float] = 1.0  # type: ignore[misc]
    lower: ClassVar[None] = None  # type: ignore[misc]
    upper: ClassVar[None] = None  # type: ignore[misc]
    penalty: ClassVar[str] = "l1"  # type: ignore[misc]
    path = staticmethod(l1_path)

    def _admitted(self, sample: Sample) -> Sample:
        if sample.y.ndim == 1:
            single = type(self).__name__.removeprefix("MultiTask")
            raise ValueError(
                f"y has shape {sample.y.shape}, but needs one column a task. For mono-task "
                f"outputs, use {single}."
            )
        return super()._admitted(sample)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags


@public_estimator
class MultiTaskLasso(_MultiTask, GivenPenalty):
    r"""Least squares on several targets, which all use the same features.

    .. math:: \min_{W, c} \tfrac{1}{2m} \|Y - XW - c\|_F^2 + \alpha \sum_j w_j \|W_{j,:}\|_2

    `coef_` is the transpose of W. `ElasticNet` describes the parameters and the attributes, but
    `l1_ratio`, `lower`, `upper` and `penalty` are not offered.

    Examples
    --------
    >>> MultiTaskLasso(alpha=2.5).fit([[-1, 0], [1, 0]], [[-3, -4], [3, 4]]).coef_.round(6)
    array([[1.5, 0. ],
           [2. , 0. ]])
    """


@public_estimator
class MultiTaskLassoCV(_MultiTask, PenaltySearch):
    """`MultiTaskLasso`, with `alpha` chosen by the held-out squared error, averaged over the tasks.

    `ElasticNetCV` describes the parameters and the attributes. `coef_path_` is a list, with one
    entry a task.
    """
