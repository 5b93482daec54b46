"""Objects with named fields and methods, which Python and kernels share.

A kernel reaches a `Struct` through one pointer, and calls its methods through their addresses. So
each method is compiled and cached once, apart from its callers, and a kernel that takes a base
class serves every subclass. Python allocates and owns all of a struct's memory.
"""

import array
import inspect
from collections.abc import Callable
from ctypes import c_ssize_t
from functools import cache, cached_property
from itertools import accumulate
from types import MethodType
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba import types

from ..jit import Array, Floats, Ints, address_of, borrowing_kernel, summing_kernel
from .pointers import RecordType, declare_method, width

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Arrays are C-ordered. These add to `Floats` and `Ints`, which have one axis.
Table: TypeAlias = Annotated[Floats, types.float64[:, ::1]]
IntTable: TypeAlias = Annotated[Ints, types.int64[:, ::1]]
Singles: TypeAlias = Annotated[Array, types.float32[::1]]
Positions: TypeAlias = Annotated[Array, types.uint32[::1]]
StoredValues: TypeAlias = Annotated[Floats, types.Array(types.float64, 1, "C", readonly=True)]
StoredRows: TypeAlias = Annotated[Array, types.Array(types.uint32, 1, "C", readonly=True)]

_KINDS: dict[Any, Any] = {
    None: types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    Floats: types.float64[::1],
    Ints: types.int64[::1],
}


# ``_word_at(id(array) + _DATA).value`` reads `array.ctypes.data` from NumPy's C struct, far sooner.
_word_at, _DATA = c_ssize_t.from_address, object.__basicsize__


def _kind_of(hint: Any, owner: Any = None) -> Any:
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([*map(_kind_of, get_args(hint))])
    if hint in _KINDS:
        return _KINDS[hint]
    if isinstance(hint, str):  # the class that is being defined
        return owner._numba_type_
    if issubclass(hint, tuple):
        return types.BaseTuple.from_types([*map(_kind_of, hint.__annotations__.values())], hint)
    return hint._numba_type_


class Typed:
    """A kernel with the one signature that its annotations give. It is compiled on first use."""

    owner: Any = None  # the class, if it is a method

    def __init__(self, function: Callable[..., Any], jit: Any = borrowing_kernel) -> None:
        self._hints, self._kernel = function.__annotations__, jit and jit(function)

    @cached_property
    def signature(self) -> Any:
        *arguments, answer = (_kind_of(hint, self.owner) for hint in self._hints.values())
        return answer(*([self.owner._numba_type_] if self.owner else []), *arguments)

    @cached_property
    def address(self) -> int:
        """Where the compiled code is; 0 if there is none."""
        if self._kernel is None or numba.config.DISABLE_JIT:
            return 0
        address = address_of(self._kernel, self.signature)
        self._kernel.disable_compile()
        return address

    def __call__(self, *arguments: Any) -> Any:
        _ = self.address
        return self._kernel(*arguments)

    def __get__(self, instance: Any, _: Any) -> Any:
        return self if instance is None else MethodType(self._kernel, instance)


def method(function: _Function) -> _Function:
    """Compile a method as a `borrowing_kernel`."""
    return cast(_Function, Typed(function))


def allocating_method(function: _Function) -> _Function:
    """Compile a method as a `summing_kernel`."""
    return cast(_Function, Typed(function, summing_kernel))


def abstract(function: _Function) -> _Function:
    """Declare a method that subclasses compile."""
    return cast(_Function, Typed(function, None))


class _Slot:
    """The word that holds a method's address."""

    def __init__(self, word: int, declared: Typed) -> None:
        self.word, self.template = word, declare_method(word, declared.signature)


class _Field:
    """A struct. Python reads the instance's own reference to it, as it does for an array."""

    def __init__(self, name: str, word: int, kind: Any) -> None:
        self.name, self.word, self.kind = name, word, kind

    def __set__(self, instance: "Struct", value: Any) -> None:
        instance._words[self.word], instance.__dict__[self.name] = value._address, value


class _Array(_Field):
    def __init__(self, name: str, word: int, kind: Any) -> None:
        super().__init__(name, word, kind)
        self._form = np.dtype(kind.dtype.name), kind.ndim, True

    def __set__(self, instance: "Struct", value: Any) -> None:
        words, word, ndim = instance._words, self.word, value.ndim
        if (value.dtype, ndim, value.flags.c_contiguous) != self._form:
            raise TypeError(f"A field of {type(instance).__name__} must be an {self.kind}.")
        words[word], words[word + 1] = _word_at(id(value) + _DATA).value, len(value)
        words[word + ndim], instance.__dict__[self.name] = value.shape[-1], value


class _Tuple(_Field):
    def __init__(self, name: str, word: int, kind: Any) -> None:
        super().__init__(name, word, kind)
        words = accumulate(map(width, kind.types), initial=word)
        self._parts = [_field(name, *each) for each in zip(words, kind.types, strict=False)]

    def __set__(self, instance: "Struct", value: Any) -> None:
        for part, item in zip(self._parts, value, strict=True):
            part.__set__(instance, item)
        instance.__dict__[self.name] = value


class _Real(_Field):
    """Kernels may change a number, so Python reads its word."""

    def __get__(self, instance: Any, _: Any) -> Any:
        return instance._reals[self.word]

    def __set__(self, instance: "Struct", value: Any) -> None:
        instance._reals[self.word] = value


class _Whole(_Field):
    def __get__(self, instance: Any, _: Any) -> Any:
        word = instance._words[self.word]
        return bool(word) if self.kind is types.boolean else word

    def __set__(self, instance: "Struct", value: Any) -> None:
        instance._words[self.word] = int(value)


def _field(name: str, word: int, kind: Any) -> _Field:
    classes = {types.Array: _Array, types.BaseTuple: _Tuple, RecordType: _Field, types.Float: _Real}
    own = next((classes[base] for base in classes if isinstance(kind, base)), _Whole)
    return own(name, word, kind)


class Struct:
    """Annotations declare the fields, which start as 0. A subclass may narrow a field's class."""

    _numba_type_: ClassVar[Any]
    _fields: ClassVar[dict[str, _Field]] = {}
    _methods: ClassVar[dict[str, _Slot]] = {}
    _size: ClassVar[int] = 0
    _words: Any  # an `array.array`, whose items Python sets sooner than NumPy's
    _reals: Any
    _address: int

    def __init_subclass__(cls) -> None:
        cls._numba_type_ = RecordType(cls)
        cls._fields, cls._methods = dict(cls._fields), dict(cls._methods)
        for name, hint in inspect.get_annotations(cls).items():
            kind, word = _kind_of(hint, cls), getattr(cls._fields.get(name), "word", cls._size)
            cls._size = max(cls._size, word + width(kind))
            cls._fields[name] = _field(name, word, kind)
            setattr(cls, name, cls._fields[name])
        for name, value in list(vars(cls).items()):
            if isinstance(value, Typed):
                value.owner = cls
                if name not in cls._methods:
                    cls._methods[name], cls._size = _Slot(cls._size, value), cls._size + 1

    def __new__(cls, *_: Any, **__: Any) -> Self:
        instance = super().__new__(cls)
        instance._words = words = _blank(cast(Any, cls))[:]
        instance._reals = memoryview(words).cast("B").cast("d")
        instance._address = words.buffer_info()[0]
        return instance

    def allocate(self, size: int, *names: str) -> None:
        """Give some fields a vector of zeros each."""
        block, words, fields = np.zeros((len(names), size)), self._words, self._fields
        self.__dict__.update(zip(names, block, strict=False))
        address = _word_at(id(block) + _DATA).value
        for name in names:
            word = fields[name].word
            words[word], words[word + 1], address = address, size, address + 8 * size


@cache
def _blank(owner: Any) -> Any:
    """Compile a class's methods, and return the words of a new instance."""
    words = array.array("q", [0]) * owner._size
    for name, slot in owner._methods.items():
        words[slot.word] = getattr(owner, name).address
    return words


def compile_structs(base: Any) -> None:
    """Compile the methods of a class's descendants."""
    for owner in base.__subclasses__():
        _blank(owner)
        compile_structs(owner)
