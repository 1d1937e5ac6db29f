"""Which splits have paid so far."""

import numpy as np

from pyomo_hen.engine.tree.branching import Choices

_LEAST_SHARE = 0.02  # so that a split that helps one child alone still counts
_PRIOR_WEIGHT = 0.5


class Pseudocosts:
    """For each column of a box, and each child, the share of the slack that a split has closed.

    A node's slack is what its bound lacks of the cutoff. Shares are per unit of distance.
    """

    def __init__(self, duties: int, whole: np.ndarray) -> None:
        self.count = np.zeros(entries := len(whole))
        # More rows pool the duties, the integers and the rest, and stand in for new entries.
        self._pool = entries + np.where(whole, 1, 2 * (np.arange(entries) >= duties))
        self._share, self._distance = np.zeros((entries + 3, 2)), np.zeros((entries + 3, 2))
        self._share[entries:], self._distance[entries:] = 0.5, 1.0

    def learn(self, choices: Choices, choice: int, shares: list[float]) -> None:
        entry = choices.entry[choice]
        for row in (entry, self._pool[entry]):
            self._share[row] += shares
            self._distance[row] += choices.distance[choice]
        self.count[entry] += 1

    def ranked(self, choices: Choices) -> list[int]:
        """Positions of the choices, the most promising first."""
        entry, pool = choices.entry, self._pool[choices.entry]
        usual = _PRIOR_WEIGHT * self._share[pool] / self._distance[pool]
        rates = (self._share[entry] + usual) / (self._distance[entry] + _PRIOR_WEIGHT)
        shares = np.minimum(rates * choices.distance, 1.0)
        return np.argsort(-score(shares[:, 0], shares[:, 1]), kind="stable").tolist()


def score(down: np.ndarray | float, up: np.ndarray | float) -> np.ndarray:
    """The worth of a split whose children close these shares of the slack."""
    return np.multiply(down + _LEAST_SHARE, up + _LEAST_SHARE)
