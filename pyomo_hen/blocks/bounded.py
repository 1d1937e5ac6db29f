"""What every Block of ours shares: bounds that follow from its data, and move with them."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Constraint
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.gdp import Disjunct

from pyomo_hen.blocks.as_built import INSIDE, AsBuilt
from pyomo_hen.blocks.components import VarBounds, bounds_of, set_limits, start_inside
from pyomo_hen.blocks.quantities import Measures
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.superstructure import Span


class BoundedBlockData(BlockData):
    """The parts of a NetworkBlock have no `as_built`: the network keeps their bounds."""

    as_built: Any = None
    measures = Measures()

    def data(self) -> list:
        """The Vars, Params and expressions from whose ranges the bounds follow."""
        raise NotImplementedError

    def data_limits(self) -> Iterable[VarBounds]:
        """The bounds that the data now give, always for the same variables."""
        raise NotImplementedError

    def inputs(self) -> Iterator[Any]:
        """The Vars and mutable Params in the data."""
        for quantity in self.data():
            yield from identify_variables(quantity)
            yield from identify_mutable_parameters(quantity)

    @property
    def _is_part(self) -> bool:
        """A network is building it."""
        parent = self.parent_block()
        return isinstance(parent, BoundedBlockData) and parent.as_built is None

    def _take_measures(self, alone: Measures) -> None:
        self.measures = self.parent_block().measures if self._is_part else alone

    def _finish_alone(self) -> None:
        """End the building of a Block, unless it is a part."""
        if not self._is_part:
            limits = list(self.data_limits())
            set_limits(limits)
            self._record(AsBuilt(self, limits))

    def _record(self, as_built: AsBuilt) -> None:
        self.as_built = as_built
        as_built.spans = list(map(present_span, self.data()))
        as_built.inputs = [(each, present_span(each)) for each in self.inputs()]

    @property
    def outdated(self) -> bool:
        """The data have changed since the bounds were worked out."""
        return self.as_built is not None and self.as_built.spans != list(
            map(present_span, self.data())
        )

    def update_bounds(self) -> None:
        """Work the bounds out again after the data changed. Bounds you set are kept.

        The `hen.` solvers do this themselves; call it before using any other solver.
        """
        self.require_unscaled()
        if not self.outdated:
            return
        self.as_built.spans = None  # after a refusal, even the old data need working out again
        limits = list(self.data_limits())
        if not self._is_reformulated():
            for variable in self.as_built.move_bounds(limits):
                start_inside(variable)
        elif any(
            new_low < low or new_high > high
            for (_, low, high), (_, new_low, new_high) in zip(
                self.as_built.limits, limits, strict=True
            )
        ):
            raise self.changed_too_late()
        self._record(self.as_built)

    def changed_too_late(self) -> InputError:
        """The error for data that changed after a transformation was built on them."""
        return InputError(
            f"the data of {self.name} changed after it was transformed; change them first, "
            "call its update_bounds(), and then apply the transformation"
        )

    def _is_reformulated(self) -> bool:
        """A GDP transformation has built big-Ms or copies on the Block's bounds."""
        own = {id(variable) for variable, _, _ in self.as_built.limits}
        return any(
            id(variable) in own
            for disjunct in self.model().component_data_objects(Disjunct, descend_into=INSIDE)
            if disjunct.transformation_block is not None
            for row in disjunct.component_data_objects(Constraint)
            for variable in identify_variables(row.expr)
        )

    @property
    def rescaled(self) -> bool:
        """`core.scale_model` has renamed the Block's variables, or changed their units."""
        factors = scaling_factors(self)
        if not factors or self.as_built is None:
            return False
        variables = (v for v, _, _ in (*self.as_built.limits, *self.as_built.other_limits))
        return any(
            factors.get(v, 1) != 1 or v.parent_component().local_name.startswith("scaled_")
            for v in (*variables, *(each for each, _ in self.as_built.inputs))
        )

    def require_unscaled(self) -> None:
        """Raise an InputError if the Block is `rescaled`."""
        if self.rescaled:
            raise InputError(
                f"core.scale_model has rewritten {self.name}; use the original model, into which "
                "that transformation's propagate_solution puts a solution"
            )


def scaling_factors(block: Any) -> Any:
    """The factor of each component, if `core.scale_model` made this Block or one around it."""
    while block is not None and not hasattr(block, "component_scaling_factor_map"):
        block = block.parent_block()
    return {} if block is None else block.component_scaling_factor_map


def present_span(quantity: Any) -> Span:
    """Like `bounds_of`; a quantity with no value can be anything."""
    try:
        return bounds_of(quantity)
    except (ValueError, TypeError):
        return Span(-math.inf, math.inf)


def stays_within(quantity: Any, span: Span, factors: Any) -> bool:
    """A quantity's range, in the units that it had before `core.scale_model`, is within a span."""
    factor = factors.get(quantity, 1) if factors else 1
    low, high = sorted(end / factor for end in present_span(quantity))
    return low >= span.low - 1e-14 * abs(span.low) and high <= span.high + 1e-14 * abs(span.high)


def bounded_blocks(model: Any) -> list[Any]:
    """The active networks and lone Blocks, at any depth."""
    blocks = model.block_data_objects(active=True, descend_into=INSIDE)
    return [b for b in blocks if isinstance(b, BoundedBlockData) and b.as_built is not None]
