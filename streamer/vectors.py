"""Vector instructions for the few loops that are too short for the compiler to vectorise.

Each such loop is a plain function, which says what it does. Kernels that call it get the vector
form where that can be built, and LLVM fits that to the processor.
"""

import logging
from collections.abc import Callable, Iterable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

log = logging.getLogger(__name__)

# Takes the builder and the arguments: a pointer for each array, and integers in 64 bits.
Generator = Callable[..., Any]


def vector_form(plain: Callable[..., Any], returns: Any = types.none) -> Callable[..., Generator]:
    """Decorates the generator of the code that stands for `plain`. No index is checked in it."""

    def register(generator: Generator) -> Generator:
        @overload(plain, strict=False)
        def compiled(*kinds: Any) -> Any:
            try:
                built = _intrinsic(generator, returns)
                numba.njit((types.Tuple(kinds),))(lambda arguments: built(arguments))
            except Exception as error:  # it leans on numba's internals, which may change in any way
                log.warning("%s is slower: its vectors cannot be built (%s)", plain.__name__, error)
                return plain
            return lambda *arguments: built(arguments)

        return generator

    return register


def _intrinsic(generator: Generator, returns: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        values = []
        for place, kind in enumerate(signature.args[0]):
            value = builder.extract_value(arguments[0], place)
            if isinstance(kind, types.Array):
                values.append(context.make_array(kind)(context, builder, value).data)
            else:
                values.append(context.cast(builder, value, kind, types.int64))
        result = generator(builder, *values)
        if isinstance(returns, types.BaseTuple):
            return context.make_tuple(builder, returns, result)
        return result or context.get_dummy_value()

    return intrinsic(lambda typing, arguments: (returns(arguments), generate))


def load(builder: ir.IRBuilder, pointer: ir.Value, lanes: int, item: ir.Type) -> ir.Value:
    kind = ir.VectorType(item, lanes)
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=1, typ=kind)


def store(builder: ir.IRBuilder, pointer: ir.Value, vector: ir.Value) -> None:
    builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=1)


def constant(item: ir.Type, values: Iterable[float]) -> ir.Constant:
    listed = list(values)
    return ir.Constant(ir.VectorType(item, len(listed)), listed)


def shuffled(builder: ir.IRBuilder, vector: ir.Value, lanes: Iterable[int]) -> ir.Value:
    """A vector of these lanes of another."""
    return builder.shuffle_vector(vector, vector, constant(ir.IntType(32), lanes))


def repeated(builder: ir.IRBuilder, value: ir.Value, lanes: int) -> ir.Value:
    return shuffled(builder, builder.bitcast(value, ir.VectorType(value.type, 1)), [0] * lanes)


def prefetch(builder: ir.IRBuilder, pointer: ir.Value, level: int) -> None:
    """Start fetching memory into this level of the cache. Any address is safe."""
    address, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address, word, word, word])
    fetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(fetch, [builder.bitcast(pointer, address), word(0), word(4 - level), word(1)])
