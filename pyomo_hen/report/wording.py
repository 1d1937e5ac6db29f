"""Words about a problem that the command and the report share."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo_hen.core.paths import Path
from pyomo_hen.core.periods import Period
from pyomo_hen.core.pinch import Pinch, has_one_shift, pinch_level
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.report.style import DEGREES, degrees


class PinchSide(NamedTuple):
    """Streams of one kind and contribution, and their own temperature at a pinch."""

    kind: str
    contribution: float
    temperature: float
    streams: list[str]


def pinch_words(pinch: Pinch, problem: Problem) -> str:
    """Hot / cold; or, where each stream has a temperature of its own there, the shifted one."""
    scale = DEGREES[problem.temperature_unit]
    if has_one_shift(problem):
        return f"{degrees(pinch.hot)} / {degrees(pinch.cold)} {scale}"
    return f"{degrees(pinch.shifted)} {scale} shifted"


def pinch_sides(pinch: Pinch, problem: Problem) -> list[PinchSide]:
    """The streams that reach the pinch, by falling temperature."""
    found = defaultdict(list)
    for stream in (stream for stream in problem.streams if not stream.is_off):
        level = pinch_level(problem, pinch, stream.name)
        low, high = sorted((stream.supply, stream.far_end))
        if low - 1e-6 <= level <= high + 1e-6:
            found[str(stream.kind), problem.contribution(stream.name), level].append(stream.name)
    sides = (PinchSide(*key, names) for key, names in found.items())
    return sorted(sides, key=lambda side: -side.temperature)


class SegmentRow(NamedTuple):
    """A segment with all its figures. A phase change has no `fcp`."""

    supply: float
    target: float
    fcp: float | None
    duty: float
    h: float | None


def segment_rows(stream: Stream) -> list[SegmentRow]:
    rows, start = [], stream.supply
    for segment in stream.segments:
        change = abs(segment.to - start)
        duty = segment.duty or (segment.fcp or 0.0) * change
        fcp = duty / change if change else None
        rows.append(SegmentRow(start, segment.to, fcp, duty, segment.h or stream.h))
        start = segment.to
    return rows


def path_words(path: Path) -> str:
    steps = (s if isinstance(s, str) else f"({' | '.join(map(path_words, s))})" for s in path)
    return ", ".join(steps) or "bypass"


def period_changes(period: Period, figure: Callable[[Any], str]) -> list[str]:
    """What a period changes, with numbers written by `figure`."""
    words = []
    for change in period.changes:
        if change.field == "segments":
            count = len(change.value)
            words.append(f"{change.stream} in {count} segment{'s' * (count != 1)}")
        elif change.field in ("fcp", "duty") and change.value == 0:
            words.append(f"{change.stream} off")
        else:
            words.append(f"{change.stream} {change.field} {figure(change.value)}")
    return words


def changed_curves(problem: Problem) -> list[tuple[str, Stream]]:
    """The period and the stream, wherever a period changes one that has or had segments."""
    return [
        (period.name, stream)
        for period, scenario in zip(problem.periods, problem.scenarios[1:], strict=True)
        for stream, nominal in zip(scenario.streams, problem.streams, strict=True)
        if stream.name in problem.segmented and stream != nominal and not stream.is_off
    ]
