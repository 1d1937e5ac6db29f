"""What each bound, transformation, method and study supports. It refuses the rest by name.

A new feature is refused by all of them until it is added to their rows.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

from pyomo_hen.core.costs import Sizing
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.problem import Problem

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


class _Subject(NamedTuple):
    problem: Problem
    network: "Network | None"
    laws: Iterable[Sizing]


class Feature(NamedTuple):
    """`find` gives what has the feature, or else something false. That fills in `refusal`."""

    find: Callable[[_Subject], object]
    refusal: str


FEATURES = {
    "segments": Feature(
        lambda s: next((stream.name for stream in s.problem.streams if stream.segments), None),
        "assumes straight streams, but {} has segments; enter each segment as a stream of its own",
    ),
    "paths": Feature(
        lambda s: s.network and not s.network.is_staged,
        "needs a network in stages, but this one is given by paths; give each unit the 'stage' "
        "that its paths follow",
    ),
    "any shape": Feature(
        lambda s: s.problem.design.shape == "any",
        "works in stages, not on any shape; set the design's shape to 'stages'",
    ),
    "periods": Feature(lambda s: s.problem.periods, "assumes one period; leave out the periods"),
    "splits": Feature(
        lambda s: s.problem.design.mixing != "no-splits",
        "assumes that no stream splits; set the mixing to 'no-splits'",
    ),
    "non-isothermal mixing": Feature(
        lambda s: s.problem.design.mixing == "non-isothermal",
        "assumes isothermal mixing; set the mixing to 'isothermal' or 'no-splits'",
    ),
    "concave costs": Feature(
        lambda s: any(law.exponent < 1 and law.area > 0 for law in s.laws),
        "assumes a linear area cost; set the cost's exponent to 1",
    ),
}

_STAGE_WISE = frozenset({"periods", "splits", "non-isothermal mixing", "concave costs"})
SUPPORTED = {
    "NetworkBlock": _STAGE_WISE,
    "StreamBlock": _STAGE_WISE,
    "the tree's bound": _STAGE_WISE,
    "the transport bound": _STAGE_WISE | {"any shape"},
    "hen.envelope": _STAGE_WISE,
    "hen.fractional": _STAGE_WISE,
    "hen.linear": _STAGE_WISE,
    "hen.partition": _STAGE_WISE,
    "hen.quadratic_linear": _STAGE_WISE,
    "hen.thermodynamic": _STAGE_WISE,
    "hen.tighten_bounds": _STAGE_WISE,
    "hen.global": _STAGE_WISE,
    "hen.gdpopt": _STAGE_WISE,
    "hen.zamora": frozenset(),
    "hen.contraction": frozenset({"splits", "concave costs"}),
    "hen.enumerate": _STAGE_WISE,
    "golden search": _STAGE_WISE - {"periods"},
    "reoptimize": _STAGE_WISE,
    "flexibility_index": _STAGE_WISE,
    "synthesize_flexible": _STAGE_WISE,
    "pareto_front": _STAGE_WISE,
    "sweep": _STAGE_WISE,
}


def require_support(
    name: str, problem: Problem, network: "Network | None" = None, laws: Iterable[Sizing] = ()
) -> None:
    """Refuse what `name` does not support.

    Pass the `network` if it takes one, and its units' cost `laws` if it needs linear ones.
    """
    subject = _Subject(problem, network, laws)
    for key, feature in FEATURES.items():
        if key not in SUPPORTED[name] and (found := feature.find(subject)):
            other = name != "hen.global" and key in SUPPORTED["hen.global"]
            remedy = ", or use hen.global (--method global)" * other
            raise InputError(f"{name} {feature.refusal.format(found)}{remedy}")
