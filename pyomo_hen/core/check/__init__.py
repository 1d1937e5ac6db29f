"""The network check. It trusts only the units' own numbers and the problem.

It follows the streams and sizes the units with code of its own, so that a fault in the code that
builds networks cannot also pass them.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pyomo_hen.core.check import retrofit, rules, superstructure
from pyomo_hen.core.check.physics import Physics, malformed, of_shells

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


@dataclass(frozen=True)
class Check:
    """What a check found. It is true when nothing is violated.

    Attributes:
        violations: All that is wrong, one sentence each.
        physics: Those that no plant could have: balances, crosses and too little area.
        rules: Those against the problem: targets, EMAT, matches and limits.
        superstructure: Those against the design's stages, for a network in stages.
    """

    violations: tuple[str, ...]
    physics: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    rules: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    superstructure: tuple[str, ...] = field(default=(), kw_only=True, repr=False)

    @property
    def ok(self) -> bool:
        """Whether nothing is violated."""
        return not self.violations

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return "\n".join(self.violations) or "the network passes its check"


def check_network(network: "Network") -> Check:
    problem = network.problem
    if faults := tuple(fault for unit in network.units for fault in malformed(problem, unit)):
        return Check(faults, physics=faults)
    in_stages = superstructure.applies(network)
    physical: list[str] = []
    ruled = list(rules.of_design(network, in_stages))
    ruled += retrofit.of_changes(network) if problem.is_plant else ()
    fitted = list(superstructure.of_places(network)) if in_stages else []
    periods = [Physics(network, period, in_stages) for period in range(len(problem.scenarios))]
    for name, physics in zip(problem.period_names, periods, strict=True):
        prefix = f"period {name}: " if problem.periods else ""
        physical += (prefix + fault for fault in physics.faults)
        ruled += (prefix + fault for fault in rules.of_period(physics))
        fitted += (prefix + fault for fault in superstructure.of_mixing(physics) if in_stages)
    physical += of_shells(network, periods)
    return Check(
        (*physical, *ruled, *fitted),
        physics=tuple(physical),
        rules=tuple(ruled),
        superstructure=tuple(fitted),
    )
