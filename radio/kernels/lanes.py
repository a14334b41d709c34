"""Vectors of numbers that compiled code adds and multiplies like scalars.

A loop over arrays leaves vectorising to the compiler, which keeps partial results in memory. A
`Lanes` value is one LLVM vector, or two if it is complex, so it stays in registers. LLVM splits
it to fit whichever CPU it compiles for, and every lane is rounded alike.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

Vector = Any
"""How annotations name a `Lanes` value, which exists in compiled code only."""

Parts = list[ir.Value]
"""[real] or [real, imaginary]."""

# A product may fuse with a sum. Nothing is reordered, so range reduction stays exact.
_FUSE = ("contract",)


def primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An operation written in LLVM. `definition` maps types to a signature and an emitter."""
    return intrinsic(prefer_literal=True)(definition)


class Lanes(types.Type):
    """`count` numbers of one floating-point type."""

    def __init__(self, number: Any, count: int) -> None:
        self.number, self.count = number, count
        self.is_complex = isinstance(number, types.Complex)
        self.real = number.underlying_float if self.is_complex else number
        super().__init__(f"Lanes({number}, {count})")

    @property
    def part(self) -> ir.VectorType:
        single = self.real == types.float32
        return ir.VectorType(ir.FloatType() if single else ir.DoubleType(), self.count)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(lanes.part, 1 + lanes.is_complex))


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _parts(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Parts:
    """The parts of a vector, or of a scalar that is copied into every lane."""
    if isinstance(kind, Lanes):
        return cgutils.unpack_tuple(builder, value)
    if isinstance(kind, types.Complex):
        scalars = cgutils.unpack_tuple(builder, context.cast(builder, value, kind, lanes.number), 2)
    else:
        scalars = [context.cast(builder, value, kind, lanes.real)]
    blank = ir.Constant(lanes.part, ir.Undefined)
    firsts = [builder.insert_element(blank, scalar, ir.IntType(32)(0)) for scalar in scalars]
    return [shuffle(builder, first, blank, [0] * lanes.count) for first in firsts]


def _add(builder: Any, left: Parts, right: Parts) -> Parts:
    return [builder.fadd(a, b, flags=_FUSE) for a, b in zip(left, right, strict=True)]


def _subtract(builder: Any, left: Parts, right: Parts) -> Parts:
    return [builder.fsub(a, b, flags=_FUSE) for a, b in zip(left, right, strict=True)]


def _multiply(builder: Any, left: Parts, right: Parts) -> Parts:
    products = [builder.fmul(a, b, flags=_FUSE) for a in left for b in right]
    if len(products) < 4:
        return products
    ac, ad, bc, bd = products  # (a + jb)(c + jd) = ac − bd + j(ad + bc)
    return [builder.fsub(ac, bd, flags=_FUSE), builder.fadd(ad, bc, flags=_FUSE)]


def _define(operation: Any, emit: Callable[[Any, Parts, Parts], Parts]) -> None:
    """Give `operation` a meaning where its left side is a vector."""

    @templates.infer_global(operation)
    class Typing(templates.AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            return operands[0](*operands) if isinstance(operands[0], Lanes) else None

    @lower_builtin(operation, Lanes, types.Any)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (
            _parts(context, builder, value, kind, signature.return_type)
            for value, kind in zip(values, signature.args, strict=True)
        )
        return cgutils.pack_array(builder, emit(builder, left, right))


for _operation, _emit in [
    (operator.add, _add),
    (operator.iadd, _add),
    (operator.sub, _subtract),
    (operator.mul, _multiply),
]:
    _define(_operation, _emit)


def _instruction(result: Lanes, operands: tuple[Any, ...], emit: Callable[..., Parts]) -> Any:
    """An intrinsic that makes `result` from the parts of its operands, taken in order."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [part for value in values for part in cgutils.unpack_tuple(builder, value)]
        return cgutils.pack_array(builder, emit(builder, *parts))

    return result(*operands), lower


def _elementwise(name: str, x: Lanes) -> Any:
    def emit(builder: Any, part: Any) -> Parts:
        symbol = f"llvm.{name}.v{x.count}f{x.real.bitwidth}"
        kind = ir.FunctionType(x.part, [x.part])
        return [builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [part])]

    return _instruction(x, (x,), emit)


@primitive
def root(typing: Any, x: Any) -> Any:
    """√x."""
    return _elementwise("sqrt", x)


@primitive
def nearest(typing: Any, x: Any) -> Any:
    """The nearest whole number."""
    return _elementwise("rint", x)


@primitive
def single(typing: Any, x: Any) -> Any:
    """float64 rounded to float32."""
    result = Lanes(types.float32, x.count)
    return _instruction(result, (x,), lambda builder, part: [builder.fptrunc(part, result.part)])


@primitive
def join(typing: Any, x: Any, y: Any) -> Any:
    """x + jy, from float32."""
    return _instruction(Lanes(types.complex64, x.count), (x, y), lambda _, *parts: list(parts))


@primitive
def real(typing: Any, z: Any) -> Any:
    return _instruction(Lanes(z.real, z.count), (z,), lambda _, x, y: [x])


@primitive
def imag(typing: Any, z: Any) -> Any:
    return _instruction(Lanes(z.real, z.count), (z,), lambda _, x, y: [y])


@primitive
def spread(typing: Any, scalar: Any, count: Any) -> Any:
    """`scalar` in each of `count` lanes. The count is a constant."""
    lanes = Lanes(scalar, count.literal_value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, _parts(context, builder, values[0], scalar, lanes))

    return lanes(scalar, count), lower
