"""Short vectors of real and complex numbers for compiled kernels.

A kernel written on these reads as scalar code and always compiles to the widest SIMD instructions that the processor
has, even around inner loops and early exits, where automatic vectorisation gives up. Lanes never influence each
other, so a value does not depend on its neighbours. Arithmetic, comparisons, `abs`, `min` and `max` work as on
numbers, and plain numbers are spread over the lanes. Everything here can be called from compiled code only.

Real lanes may be made `single`, which doubles their speed. Plain numbers then take that precision, so one kernel
serves both. Lanes of two precisions do not mix.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from bayes_seis.core.arrays import Array
from bayes_seis.core.compiled import compiled

WIDTH = 16
_CACHE_LINE = 64

# What annotations call a vector of any type.
Lanes = Any

# numba's annotations count the typing context among the arguments that callers pass.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_DOUBLES, _FLOATS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS, _BITS = ir.VectorType(ir.IntType(64), WIDTH), ir.VectorType(ir.IntType(1), WIDTH)
_PAIR = ir.LiteralStructType([_DOUBLES, _DOUBLES])
_LAYOUTS = {"real": _DOUBLES, "complex": _PAIR, "mask": _BITS, "single": _FLOATS, "single_mask": _BITS}


class _Vector(types.Type):
    def __init__(self, kind: str) -> None:
        self.kind = kind
        super().__init__(f"{kind}_lanes")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, _LAYOUTS[vector.kind])


_REAL, _COMPLEX, _MASK = _Vector("real"), _Vector("complex"), _Vector("mask")
# A mask remembers the precision of what was compared, so that `where` can give it to two plain numbers.
_SINGLE, _SINGLE_MASK = _Vector("single"), _Vector("single_mask")


def _is_single(kinds: Any) -> bool:
    return any(kind in (_SINGLE, _SINGLE_MASK) for kind in kinds)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _parts(context: Any, builder: Any, kind: Any, value: Any, precision: Any) -> list[Any]:
    """An operand as one vector, or as two if it is complex."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, _Vector):
        return [value]
    if isinstance(kind, types.Complex):
        return [_spread(builder, builder.extract_value(value, part)) for part in (0, 1)]
    return [_spread(builder, context.cast(builder, value, kind, precision))]


def _emitter(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    """numba's code generator for `emit`, which takes and returns operands as lists of parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        precision = types.float32 if _is_single(signature.args) else types.float64
        operands = (_parts(context, builder, *pair, precision) for pair in zip(signature.args, values, strict=True))
        parts = emit(builder, *operands)
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)

    return generate


def _widest(*kinds: Any) -> _Vector:
    if _is_single(kinds):
        return _SINGLE
    return _COMPLEX if any(kind == _COMPLEX or isinstance(kind, types.Complex) for kind in kinds) else _REAL


def _mask(*kinds: Any) -> _Vector:
    return _SINGLE_MASK if _is_single(kinds) else _MASK


def _define(functions: list[Any], emit: Callable[..., list[Any]], arity: int = 2, result: Any = _widest) -> None:
    """Teach numba the built-in `functions` for operands of which at least one is a vector, all of one precision."""

    def infer(*kinds: Any) -> Any:
        numeric = all(isinstance(kind, _Vector | types.Number) for kind in kinds)
        precisions = {_is_single([kind]) for kind in kinds if isinstance(kind, _Vector)}
        return result(*kinds) if numeric and len(precisions) == 1 else None

    typer = (lambda a: infer(a)) if arity == 1 else (lambda a, b: infer(a, b))
    for function in functions:
        type_callable(function)(lambda _: typer)
        for kinds in itertools.product((_Vector, types.Number), repeat=arity):
            if _Vector in kinds:
                lower_builtin(function, *kinds)(_emitter(emit))


def _call(builder: Any, name: str, value: Any) -> Any:
    signature, bits = ir.FunctionType(value.type, [value.type]), 32 if value.type == _FLOATS else 64
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f{bits}")
    return builder.call(function, [value])


def _negate(builder: Any, a: list[Any]) -> list[Any]:
    return [builder.fneg(part) for part in a]


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y) for x in a for y in b]
    return terms if len(terms) < 4 else [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(b) == 1:
        return [builder.fdiv(part, b[0]) for part in a]
    norm = builder.fadd(builder.fmul(b[0], b[0]), builder.fmul(b[1], b[1]))
    return _divide(builder, _multiply(builder, a, [b[0], builder.fneg(b[1])]), [norm])


def _compare(symbol: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, *a, *b)]


def _extreme(symbol: str) -> Callable[..., list[Any]]:
    """`min` or `max`, which give their second operand if either is NaN."""
    return lambda builder, a, b: [builder.select(builder.fcmp_ordered(symbol, *a, *b), *a, *b)]


_define([operator.neg], _negate, arity=1)
_define([operator.add, operator.iadd], _add)
_define([operator.sub, operator.isub], lambda builder, a, b: _add(builder, a, _negate(builder, b)))
_define([operator.mul, operator.imul], _multiply)
_define([operator.truediv, operator.itruediv], _divide)
_define([abs], lambda builder, a: [_call(builder, "fabs", *a)], arity=1)
_define([min], _extreme("<"))
_define([max], _extreme(">"))
_define([operator.lt], _compare("<"), result=_mask)
_define([operator.le], _compare("<="), result=_mask)
_define([operator.gt], _compare(">"), result=_mask)
_define([operator.ge], _compare(">="), result=_mask)
_define([operator.and_, operator.iand], lambda builder, a, b: [builder.and_(*a, *b)], result=_mask)
_define([operator.or_, operator.ior], lambda builder, a, b: [builder.or_(*a, *b)], result=_mask)
_define([operator.xor], lambda builder, a, b: [builder.xor(*a, *b)], result=_mask)
_define([operator.invert], lambda builder, a: [builder.not_(*a)], arity=1, result=_mask)


def _unary(emit: Callable[..., list[Any]], result: Any = None) -> Any:
    return intrinsic(lambda _, value: ((result or _widest(value))(value), _emitter(emit)))


def _power_of_two(builder: Any, exponent: list[Any]) -> list[Any]:
    # Adding 2^52 leaves the biased exponent in the lowest bits.
    biased = builder.fadd(*exponent, ir.Constant(_DOUBLES, [2.0**52 + 1023] * WIDTH))
    bits = builder.shl(builder.bitcast(biased, _INTEGERS), ir.Constant(_INTEGERS, [52] * WIDTH))
    return [builder.bitcast(bits, _DOUBLES)]


def _any(builder: Any, mask: list[Any]) -> list[Any]:
    return [builder.icmp_unsigned("!=", builder.bitcast(*mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))]


spread = _unary(lambda _, a: a)
single = _unary(lambda builder, a: [builder.fptrunc(*a, _FLOATS)], _SINGLE)
double = _unary(lambda builder, a: [builder.fpext(*a, _DOUBLES)], _REAL)
real = _unary(lambda _, a: a[:1], _REAL)
imag = _unary(lambda _, a: a[1:], _REAL)
sqrt = _unary(lambda builder, a: [_call(builder, "sqrt", *a)])
floor = _unary(lambda builder, a: [_call(builder, "floor", *a)])
nearest = _unary(lambda builder, a: [_call(builder, "rint", *a)])
power_of_two = _unary(_power_of_two)  # of whole numbers from -1022 to 1023
any_lane = _unary(_any, types.boolean)


@intrinsic
def spread_like(_: Any, number: Any, other: Any) -> Any:
    """A real number in every lane, in the precision of `other`."""
    return _widest(other)(number, other), _emitter(lambda _, a, b: a)


@intrinsic
def join(_: Any, real_part: Any, imaginary_part: Any) -> Any:
    """Complex lanes from their two parts."""
    return _COMPLEX(real_part, imaginary_part), _emitter(lambda _, a, b: a + b)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes of `mask` and `other` elsewhere; both real or both complex."""

    def emit(builder: Any, mask: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return [builder.select(*mask, x, y) for x, y in zip(a, b, strict=True)]

    return _widest(mask, chosen, other)(mask, chosen, other), _emitter(emit)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(start, [values[1]]), _DOUBLES.as_pointer())


def _is_buffer(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """`WIDTH` values from the flat index `start` of a C-ordered array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_REAL(array, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _REAL), generate) if _is_buffer(array) else None


@intrinsic
def align_stack(_: Any) -> Any:
    """Start the calling function's stack frame on a cache line. Otherwise each spilled register straddles two."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        slot = cgutils.alloca_once(builder, ir.IntType(8))
        slot.align = _CACHE_LINE
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)
        return context.get_dummy_value()

    return types.none(), generate


@compiled
def buffer(size: int) -> Array:
    """Room for `size` numbers that starts on a cache line."""
    spare = np.empty(size + _CACHE_LINE // 8)
    start = -np.int64(spare.ctypes.data) % _CACHE_LINE // 8
    return spare[start : start + size]


@compiled
def padded(values: Array) -> Array:
    """`values` with the last repeated, so that a `load` may start at any of them."""
    longer = np.empty(len(values) + WIDTH)
    for index in range(len(longer) if len(values) else 0):
        longer[index] = values[min(index, len(values) - 1)]
    return longer
