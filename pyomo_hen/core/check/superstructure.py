"""Whether a network in stages is one of those that the design's stages allow."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pyomo_hen.core.check.physics import Course, Physics, differs
from pyomo_hen.core.streams import Stream

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


def applies(network: "Network") -> bool:
    """A network that states a stage for every unit claims to lie in the superstructure."""
    staged = all(unit.stage is not None for unit in network.units)
    return staged and network.problem.design.shape == "stages"


def of_places(network: "Network") -> Iterator[str]:
    problem, design = network.problem, network.problem.design
    if not network.is_staged:
        yield "the paths do not follow the units' stages; correct them, or leave out 'stage'"
    slots: Counter[tuple[str, int]] = Counter()
    for unit in network.units:
        hot, cold, stage = unit.place
        kind, inner = problem.unit_kind(hot, cold), 1 <= stage <= problem.stages
        at_end = (kind, stage) in (("heater", 0), ("cooler", problem.stages + 1))
        if not (at_end or (inner and (kind == "exchanger" or design.utilities_at == "any-stage"))):
            yield f"{unit.label}: the superstructure has no {kind} in that stage"
        if kind != "exchanger" or design.mixing == "no-splits":
            slots.update((n, stage) for n in (hot, cold) if isinstance(problem.sides[n], Stream))
    for (name, stage), count in slots.items():
        if count > 1:
            yield f"{name} has {count} units in stage {stage} where the design allows one"
    for (hot, cold, stage), count in Counter(unit.place for unit in network.units).items():
        if count > 1:
            yield f"{hot}-{cold} in stage {stage} is listed {count} times"


def _is_level(stream: Stream, course: Course) -> bool:
    """Whether it keeps to one segment that changes phase, where its share makes no difference."""
    furthest = max(course.end, course.mixed)
    rounding = 1e-9 * (furthest - course.start)
    (*_, piece), *others = stream.curve.between(course.start + rounding, furthest - rounding)
    return not others and not piece.slope


def of_mixing(physics: Physics) -> Iterator[str]:
    """The branches that must leave as they mix, and do not."""
    for (name, hot), course in physics.courses.items():
        unit = physics.network.units[physics.network.index[name]]
        stream = physics.problem.stream(unit.hot if hot else unit.cold)
        outlet, mixed = unit.operations[physics.period].side(hot).outlet, stream.after(course.mixed)
        if not (physics.must_mix_evenly(unit) if stream.segments else physics.isothermal):
            continue
        if differs(outlet, mixed):
            yield f"{unit.label}: {stream.name} must leave at {mixed:.8g}, not {outlet:.8g}"
        elif stream.segments and course.end != course.mixed and not _is_level(stream, course):
            yield (
                f"{unit.label}: {stream.name} must leave as far through its phase change as it "
                "is once mixed; make its branches' shares those of their duties"
            )
