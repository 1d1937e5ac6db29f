"""Which splits have paid so far."""

import numpy as np

from pyomo_hen.engine.branching import DUTY, KINDS, Choices
from pyomo_hen.engine.relaxation import T

FLOOR, REL, DECAY, PRIOR, MASK = T("FLOOR", 0.02), T("REL", 1.0), T("DECAY", 1.0), T("PRIOR", 0.5), T("MASK", "24")
POW, SC, QMIN = T("POW", 1.0), T("SC", 0), T("QMIN", 0.05)


class Pseudocosts:
    """For each box entry and child, the share of a node's slack that a split has closed.

    The slack is what the node's bound lacks of the cutoff. Shares are per unit of distance.
    """

    def __init__(self, kinds: np.ndarray) -> None:
        self._kinds = kinds
        self.count = np.zeros(len(kinds))
        # A row for each entry, then one for each kind: its mean stands in for new entries.
        self._gain = np.zeros((len(kinds) + KINDS, 2))
        self._distance = np.zeros((len(kinds) + KINDS, 2))
        self._gain[-KINDS:], self._distance[-KINDS:] = 0.5, 1.0

    def _distances(self, entry: np.ndarray, distance: np.ndarray, slack: float) -> np.ndarray:
        duty = (self._kinds[entry] == DUTY)[..., None]
        return np.where(duty, np.minimum(distance / slack, 2.0) * slack ** (1 - REL), distance**POW)

    def learn(self, choices: Choices, choice: int, gains: list[float], slack: float) -> None:
        entry = choices.entry[choice]
        distance = self._distances(entry, choices.distance[choice], slack)
        for row in (entry, len(self._kinds) + self._kinds[entry]):
            self._gain[row] = DECAY * self._gain[row] + np.array(gains) / slack**REL
            self._distance[row] = DECAY * self._distance[row] + distance
        self.count[entry] += 1

    def ranked(self, choices: Choices, slack: float) -> list[int]:
        """Positions of the choices, the most promising first."""
        entry = choices.entry
        kind = len(self._kinds) + self._kinds[entry]
        usual = self._gain[kind] / self._distance[kind]
        rates = (self._gain[entry] + PRIOR * usual) / (self._distance[entry] + PRIOR)
        shares = np.minimum(rates * self._distances(entry, choices.distance, slack) * slack ** (REL - 1), 1.0)
        s = score(shares[:, 0], shares[:, 1])
        for k in MASK:
            s[self._kinds[entry] == int(k)] = -1
        return np.argsort(-s, kind="stable").tolist()


def score(down: np.ndarray | float, up: np.ndarray | float) -> np.ndarray:
    """The worth of a split whose children close these shares of the slack."""
    if SC:
        return 2 - np.add((1 - np.minimum(down, 1)) ** SC, (1 - np.minimum(up, 1)) ** SC)
    return np.multiply(down + FLOOR, up + FLOOR)
