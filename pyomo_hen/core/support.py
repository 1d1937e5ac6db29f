"""What each bound, transformation, method and study supports. It refuses the rest by name.

A new feature is refused by all of them until it is added to their rows.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo_hen.core.costs import Match, Sizing
from pyomo_hen.core.credits import earns
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.periods import Period
from pyomo_hen.core.problem import Design, Problem
from pyomo_hen.core.shells import Shells
from pyomo_hen.core.streams import Stream, Utility

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


class _Subject(NamedTuple):
    streams: Sequence[Stream]
    design: Design = Design()
    periods: Sequence[Period] = ()
    network: "Network | None" = None
    laws: Iterable[Sizing] = ()
    matches: Sequence[Match] = ()
    utilities: Sequence[Utility] = ()
    shells: Shells | None = None
    is_plant: bool = False


class Feature(NamedTuple):
    """`find` gives what has the feature, or else something false. That fills in `refusal`."""

    find: Callable[[_Subject], object]
    refusal: str


def _first(sides: Iterable[Any], has: Callable[[Any], object]) -> str | None:
    return next((side.name for side in sides if has(side)), None)


FEATURES = {
    "existing": Feature(
        lambda s: s.is_plant,
        "is for a new design, but this problem has existing units or [retrofit]; leave those out, "
        "or use pyomo-hen retrofit (hen.retrofit)",
    ),
    "segments": Feature(
        lambda s: _first(s.streams, lambda stream: stream.segments),
        "assumes straight streams, but {} has segments; enter each segment as a stream of its own",
    ),
    "paths": Feature(
        lambda s: s.network and not s.network.is_staged and s.design.shape == "stages",
        "needs a network in stages, but this one is given by paths; if it fits stages, "
        "give each unit its 'stage' and leave out 'paths'",
    ),
    "any shape": Feature(
        lambda s: s.design.shape == "any",
        "works in stages, not on any shape; set the design's shape to 'stages' (--shape stages)",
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
    "contributions": Feature(
        lambda s: _first((*s.streams, *s.utilities), lambda x: x.dt_contribution is not None),
        "assumes one EMAT, but {} has a 'dt_contribution'; leave that out",
    ),
    "limit": Feature(
        lambda s: _first(s.streams, lambda stream: stream.limit is not None),
        "assumes that a branch can have any temperature, but {} has a 'limit'; leave that out",
    ),
    "off": Feature(
        lambda s: _first(s.streams, lambda stream: stream.is_off),
        "assumes that every stream runs, but {} is off in a period; leave out that period",
    ),
    "credits": Feature(
        lambda s: _first(s.utilities, earns),
        "assumes that no utility earns money, but {} has a negative 'price'; set it to 0",
    ),
    "shells": Feature(
        lambda s: s.shells,
        "assumes countercurrent units; leave out [shells]",
    ),
}

_UNIT_LIMITS = frozenset({"min_area", "max_area", "match EMAT", "contributions"})
_STAGE_WISE = _UNIT_LIMITS | {"periods", "splits", "non-isothermal mixing", "concave costs"}
_STRAIGHT = _STAGE_WISE | {"limit", "off", "credits"}
_BLOCKS = _STRAIGHT | {"segments"}
_ENGINE = _BLOCKS | {"shells"}
_PATHS = frozenset({"paths", "any shape"})
SUPPORTED = {
    "NetworkBlock": _BLOCKS | {"existing"},
    "StreamBlock": _BLOCKS,
    "the tree's bound": _ENGINE,
    "the transport bound": _ENGINE | {"any shape", "existing"},
    "hen.envelope": _STRAIGHT,
    "hen.fractional": _STRAIGHT,
    "hen.linear": _STRAIGHT,
    "hen.partition": _STRAIGHT,
    "hen.quadratic_linear": _STRAIGHT,
    "hen.thermodynamic": _STRAIGHT,
    "hen.tighten_bounds": _STRAIGHT,
    "hen.global": _ENGINE | {"any shape", "existing"},
    "hen.gdpopt": _BLOCKS | {"existing"},
    "hen.zamora": _UNIT_LIMITS | {"limit"},
    "hen.contraction": _UNIT_LIMITS | {"splits", "concave costs", "limit"},
    "hen.enumerate": _STAGE_WISE - _UNIT_LIMITS,
    "golden search": _STAGE_WISE - _UNIT_LIMITS - {"periods"},
    "reoptimize": _ENGINE | _PATHS,
    "marginal_costs": _STAGE_WISE | _PATHS | {"credits"},
    "flexibility_index": _STAGE_WISE | _PATHS | {"credits"},
    "synthesize_flexible": _STAGE_WISE - {"max_area"} | {"credits"},
    "pareto_front": _ENGINE | {"any shape"},
    "sweep": _ENGINE | {"any shape"},
}


# For these, another method is no remedy.
_NO_METHODS = "hen.global", "synthesize_flexible", "flexibility_index", "marginal_costs"


def _subject(
    problem: Problem, network: "Network | None" = None, laws: Iterable[Sizing] = ()
) -> _Subject:
    problems = [problem, *([network.problem] if network else [])]
    periods = (each for own in problems for each in (own.scenarios if own.periods else [own]))
    streams = [stream for each in periods for stream in each.streams]
    rest = problem.matches, problem.utilities, problem.shells, any(p.is_plant for p in problems)
    return _Subject(streams, problem.design, problem.periods, network, laws, *rest)


def uses_any(problem: Problem, *features: str) -> bool:
    subject = _subject(problem)
    return any(FEATURES[key].find(subject) for key in features)


def require_new_design(name: str, problem: Problem) -> None:
    if problem.is_plant:
        raise InputError(f"{name} {FEATURES['existing'].refusal}")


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
    subject = _Subject([given]) if isinstance(given, Stream) else _subject(given, network, laws)
    for key, feature in FEATURES.items():
        if key not in SUPPORTED[name] and (found := feature.find(subject)):
            other = name not in _NO_METHODS and key in SUPPORTED["hen.global"] - {"existing"}
            # No Pyomo model can hold what the Block refuses.
            way = "hen.synthesize" if name == "NetworkBlock" else "hen.global (--method global)"
            remedy = f", or use {way}" * other
            remedy += ", or pass shape='any'" * (key == "paths" and "any shape" in SUPPORTED[name])
            raise InputError(f"{name} {feature.refusal.format(found)}{remedy}")
