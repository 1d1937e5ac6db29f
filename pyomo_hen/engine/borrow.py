"""Passing a named tuple of arrays by address, which makes small functions cheap to call.

Otherwise numba passes a named tuple of arrays as about eight machine words an array.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Borrowed(types.Type):
    """The address of a named tuple, whose fields read as the tuple's do."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Borrowed({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple]:
        return "Borrowed", (self.target.instance_class.__name__,)


@register_model(Borrowed)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Borrowed) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Borrowed

    def generic_resolve(self, kind: Borrowed, name: str) -> Any:
        return kind.target[kind.target.fields.index(name)]


@lower_getattr_generic(Borrowed)
def _read_field(context: Any, builder: Any, kind: Borrowed, address: Any, name: str) -> Any:
    # Loops over a few periods or units gain nothing from unrolling, and compile far slower.
    builder.function.attributes.add("optsize")
    return builder.load(cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name)))


@intrinsic
def borrow(typing: Any, target: Any) -> Any:
    """A named tuple by address, for inner functions. It lasts until the caller returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Borrowed(target)(target), generate
