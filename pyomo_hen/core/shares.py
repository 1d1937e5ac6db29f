"""A plant's stated shares of flow, made to add up."""

from collections.abc import Mapping

from pyomo_hen.core.paths import Path, Split, splits_in

_ROUNDING = 1e-7
_LEFT_OVER = 0.05  # of a split's flow, for branches with no share where the others take it all


def fitted_shares(path: Path, stated: Mapping[str, float]) -> dict[str, float]:
    """Each unit that has a share of its stream gets that of its branch. A split's add up."""
    shares = dict(stated)

    def taken(step: str | Split) -> float:
        if isinstance(step, str):
            return stated.get(step, 0.0)
        return sum(max(map(taken, branch), default=0.0) for branch in step)

    def fit(steps: Path, flow: float) -> None:
        for step in steps:
            if isinstance(step, str):
                if step in stated and abs(stated[step] - flow) > _ROUNDING:
                    shares[step] = flow
            elif total := taken(step):
                flows = [taken((branch,)) for branch in step]
                has_open = any(branch and not own for branch, own in zip(step, flows, strict=True))
                has_bypass = any(() in split for split in splits_in((step,)))
                scale = 1.0
                if total > flow + _ROUNDING:
                    scale = flow / total * (1 - _LEFT_OVER * has_open)
                elif total < flow - _ROUNDING and not (has_open or has_bypass):
                    scale = flow / total
                for branch, own in zip(step, flows, strict=True):
                    if own:
                        fit(branch, own * scale)

    fit(path, 1.0)
    return shares
