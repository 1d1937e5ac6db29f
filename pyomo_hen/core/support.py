"""What each bound, transformation, method and study supports. It refuses the rest by name.

A new feature is refused by all of them until it is added to their rows.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from pyomo_hen.core.costs import Match, Sizing
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.periods import Period
from pyomo_hen.core.problem import Design, Problem
from pyomo_hen.core.streams import Stream

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


class _Subject(NamedTuple):
    streams: Sequence[Stream]
    design: Design = Design()
    periods: Sequence[Period] = ()
    network: "Network | None" = None
    laws: Iterable[Sizing] = ()
    matches: Sequence[Match] = ()


class Feature(NamedTuple):
    """`find` gives what has the feature, or else something false. That fills in `refusal`."""

    find: Callable[[_Subject], object]
    refusal: str


FEATURES = {
    "segments": Feature(
        lambda s: next((stream.name for stream in s.streams if stream.segments), None),
        "assumes straight streams, but {} has segments; enter each segment as a stream of its own",
    ),
    "paths": Feature(
        lambda s: s.network and not s.network.is_staged,
        "needs a network in stages, but this one is given by paths; if it fits stages, "
        "give each unit its 'stage' and leave out 'paths'",
    ),
    "any shape": Feature(
        lambda s: s.design.shape == "any",
        "works in stages, not on any shape; set the design's shape to 'stages'",
    ),
    "periods": Feature(lambda s: s.periods, "assumes one period; leave out the periods"),
    "splits": Feature(
        lambda s: s.design.mixing != "no-splits",
        "assumes that no stream splits; set the mixing to 'no-splits'",
    ),
    "non-isothermal mixing": Feature(
        lambda s: s.design.mixing == "non-isothermal",
        "assumes isothermal mixing; set the mixing to 'isothermal' or 'no-splits'",
    ),
    "concave costs": Feature(
        lambda s: any(law.is_concave for law in s.laws),
        "assumes a linear area cost; set the cost's exponent to 1",
    ),
    "min_area": Feature(
        lambda s: s.design.min_area or any(match.min_area for match in s.matches),
        "assumes that a unit can be of any size; leave out 'min_area'",
    ),
    "max_area": Feature(
        lambda s: s.design.max_area or any(match.max_area for match in s.matches),
        "assumes that a unit can be of any size; leave out 'max_area'",
    ),
    "match EMAT": Feature(
        lambda s: next((f"{m.hot}-{m.cold}" for m in s.matches if m.emat is not None), None),
        "assumes one EMAT, but match {} has its own; leave out that 'emat'",
    ),
}

_UNIT_LIMITS = frozenset({"min_area", "max_area", "match EMAT"})
_STAGE_WISE = _UNIT_LIMITS | {"periods", "splits", "non-isothermal mixing", "concave costs"}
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
    "hen.zamora": _UNIT_LIMITS,
    "hen.contraction": _UNIT_LIMITS | {"splits", "concave costs"},
    "hen.enumerate": _STAGE_WISE - _UNIT_LIMITS,
    "golden search": _STAGE_WISE - _UNIT_LIMITS - {"periods"},
    "reoptimize": _STAGE_WISE,
    "marginal_costs": _STAGE_WISE,
    "flexibility_index": _STAGE_WISE,
    "synthesize_flexible": _STAGE_WISE - {"max_area"},
    "pareto_front": _STAGE_WISE,
    "sweep": _STAGE_WISE,
}


def require_support(
    name: str,
    given: Problem | Stream,
    network: "Network | None" = None,
    laws: Iterable[Sizing] = (),
) -> None:
    """Refuse what `name` does not support in a problem, or in a lone stream.

    Pass the `network` if it takes one, and its units' cost `laws` if it needs linear ones.
    """
    if network is not None and not hasattr(network, "is_staged"):
        raise InputError(
            f"{name} takes a Network, such as result.network, not a {type(network).__name__}"
        )
    if isinstance(given, Stream):
        subject = _Subject([given])
    else:
        streams = (*given.streams, *(network.problem.streams if network else ()))
        subject = _Subject(streams, given.design, given.periods, network, laws, given.matches)
    for key, feature in FEATURES.items():
        if key not in SUPPORTED[name] and (found := feature.find(subject)):
            other = (
                name not in ("hen.global", "synthesize_flexible") and key in SUPPORTED["hen.global"]
            )
            remedy = ", or use hen.global (--method global)" * other
            raise InputError(f"{name} {feature.refusal.format(found)}{remedy}")
