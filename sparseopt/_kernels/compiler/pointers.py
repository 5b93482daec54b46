"""Teach Numba to read a record through one pointer, and to call a function through another.

A record is a run of 8-byte words. A number or another record takes one word, an array takes its
address and then its shape, and a tuple takes its items in turn.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    unbox,
)

_WORD = ir.IntType(64)


class RecordType(types.Type):
    """The type of a class's instances. Its `_fields` and `_methods` give a word for each name."""

    def __init__(self, owner: Any) -> None:
        self.owner = owner
        super().__init__(f"{owner.__module__}.{owner.__qualname__}")

    def can_convert_to(self, _: Any, other: Any) -> Any:
        is_base = isinstance(other, RecordType) and issubclass(self.owner, other.owner)
        return Conversion.safe if is_base else None


register_model(RecordType)(models.OpaqueModel)
lower_cast(RecordType, RecordType)(lambda context, builder, source, target, value: value)


def width(kind: Any) -> int:
    """Return the number of words that a value takes."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(width, kind))
    return 1 + getattr(kind, "ndim", 0)


def call_address(context: Any, builder: Any, address: Any, signature: Any, arguments: Any) -> Any:
    """Emit a call of the compiled function at an address."""
    kind = context.call_conv.get_function_type(signature.return_type, signature.args)
    function = builder.inttoptr(address, kind.as_pointer())
    status, answer = context.call_conv.call_function(
        builder, function, signature.return_type, signature.args, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return answer


def declare_method(word: int, signature: Any) -> Any:
    """Return the template of a call through the address in that word of the first argument."""

    class Call(AbstractTemplate):
        def generic(self, *_: Any) -> Any:
            return signature.replace(args=signature.args[1:], recvr=self.this)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address = builder.load(_place(builder, arguments[0], word, _WORD))
        return call_address(context, builder, address, signature, arguments)

    Call.key = Call
    lower_builtin(Call, types.VarArg(types.Any))(emit)
    return Call


@infer_getattr
class _Attributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        if name in record.owner._methods:
            return types.BoundFunction(record.owner._methods[name].template, record)
        return record.owner._fields[name].kind if name in record.owner._fields else None


@unbox(RecordType)
def _unbox(_: Any, instance: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(instance, "_address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(pointer)


def _place(builder: Any, record: Any, word: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(record, [_WORD(8 * word)]), kind.as_pointer())


def _load(context: Any, builder: Any, record: Any, word: int, kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        words = (word + sum(map(width, kind.types[:k])) for k in range(len(kind)))
        items = [_load(context, builder, record, *each) for each in zip(words, kind, strict=True)]
        return context.make_tuple(builder, kind, items)
    if kind == types.boolean:
        return cgutils.is_true(builder, builder.load(_place(builder, record, word, _WORD)))
    if not isinstance(kind, types.Array):
        return builder.load(_place(builder, record, word, context.get_value_type(kind)))
    array, entry = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    data = builder.load(_place(builder, record, word, entry.as_pointer()))
    shape = [builder.load(_place(builder, record, word + 1 + k, _WORD)) for k in range(kind.ndim)]
    size = _WORD(context.get_abi_sizeof(entry))
    strides = [*(builder.mul(size, length) for length in shape[1:]), size]
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, kind: RecordType, record: Any, name: str) -> Any:
    field = kind.owner._fields[name]
    return _load(context, builder, record, field.word, field.kind)


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    field, (record, value) = signature.args[0].owner._fields[name], arguments
    if width(field.kind) > 1:
        raise TypeError(f"Only Python can set {name}, since it owns the memory.")
    value = context.cast(builder, value, signature.args[1], field.kind)
    value = builder.zext(value, _WORD) if field.kind == types.boolean else value
    builder.store(value, _place(builder, record, field.word, value.type))
