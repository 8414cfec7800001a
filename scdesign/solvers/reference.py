"""Handing a named tuple of arrays from kernel to kernel by address.

numba passes a tuple by value, which for a search's state is some 250 machine words a call. Passing
one pointer instead makes small problems faster, and the first compilation shorter.
"""

from typing import Any

from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """The address of a named tuple. It reads like the tuple itself."""

    def __init__(self, target: Any) -> None:
        self.target = target
        # The tuple's own name spells out every field, and would be copied into every call.
        super().__init__(f"Reference({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        """What tells two references apart."""
        return self.target

    def field(self, name: str) -> tuple[int, Any]:
        """A field's position and type. A tuple within the tuple stays a reference."""
        position = self.target.fields.index(name)
        kind = self.target[position]
        return position, Reference(kind) if isinstance(kind, types.NamedTuple) else kind


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return kind.field(name)[1]


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    position, field = kind.field(name)
    address = cgutils.gep_inbounds(builder, address, 0, position)
    if isinstance(field, Reference):
        return address
    return imputils.impl_ret_borrowed(context, builder, field, builder.load(address))


def _by_reference(_: Any, kind: Any) -> Any:
    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(kind)(kind), store


# In compiled code, a reference to an argument. It is valid until that function returns.
by_reference: Any = intrinsic(_by_reference)
