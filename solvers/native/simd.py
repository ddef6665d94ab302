"""Explicit SIMD vectors for Numba kernels.

A kernel takes a tuple `lanes = (0, 1, …)`, whose length and dtype are part of its compiled signature, and turns it
into a vector. One source so serves every width. Vectors have the arithmetic operators, with scalars broadcast.
All of this is generic LLVM but the picks and the products of pairs, which use AVX-512 at 16 lanes and AVX2 at 8: an
instruction that the CPU lacks aborts the process, so take widths from `lanes_for`. Offsets count elements of a
C-ordered array, unchecked.

Numba's disk cache does not notice edits to this file: delete the `__pycache__` folders after one.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.core.extending import intrinsic, lower_builtin, register_model, type_callable

from .jit import instruction_sets

Vec = Any  # in annotations: a `Vector` value inside a kernel
Lanes = tuple[Any, ...]
TILE_EDGE = 8
_INT = ir.IntType(32)


@cache
def iota(count: int, dtype: np.dtype) -> Lanes:
    return tuple(np.arange(count, dtype=dtype))


def lanes_for(dtype: np.dtype, instruction_set: str | None = None) -> Lanes:
    """The lanes of one register of the named instruction set, by default the best that this CPU has."""
    sets = instruction_sets()
    lanes = sets[instruction_set or next(iter(sets))]
    return iota(max(4, lanes * 4 // dtype.itemsize), dtype)


def has_pairs() -> bool:
    """Whether `add_products` takes pairs of int16, of which the CPU multiplies twice as many as of float32."""
    return "avx2" in instruction_sets()


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count))


def _indices(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(_INT, len(values)), values)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), _INT(0))
    return builder.shuffle_vector(first, empty, _indices([0] * vector.count))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _binary(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def typer(left: Any, right: Any) -> Vector | None:
        vectors = {kind for kind in (left, right) if isinstance(kind, Vector)}
        return vectors.pop() if len(vectors) == 1 else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, signature.return_type) for pair in pairs))

    type_callable(function)(lambda context: typer)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(lower)


def minimum(left: Vec, right: Vec) -> Vec:
    """The lesser in each lane."""
    return np.minimum(left, right)


def maximum(left: Vec, right: Vec) -> Vec:
    """The greater in each lane."""
    return np.maximum(left, right)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _binary(
            getattr(operator, _prefix + _name),
            lambda builder, a, b, instruction=_instruction: getattr(builder, instruction)(a, b, flags=["contract"]),
        )
_binary(minimum, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_binary(maximum, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _primitive(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make a kernel function from `emit(context, builder, types, *values)` and the rule for its result's type."""

    def define(emit: Callable[..., Any]) -> Any:
        def typer(typing_context: Any, *kinds: Any) -> Any:
            def lower(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
                return emit(context, builder, kinds, *cgutils.unpack_tuple(builder, packed[0], len(kinds)))

            return result(*kinds)(types.StarArgTuple.from_types(kinds)), lower

        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return define


def _address(context: Any, builder: Any, kinds: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, array).data
    return builder.gep(data, [context.cast(builder, offset, kinds[1], types.intp)])


def _load(builder: Any, address: Any, llvm_type: Any) -> Any:
    return builder.load(builder.bitcast(address, llvm_type.as_pointer()), align=1)


def _assemble(builder: Any, values: list[Any]) -> Any:
    result = ir.Constant(ir.VectorType(values[0].type, len(values)), ir.Undefined)
    for index, value in enumerate(values):
        result = builder.insert_element(result, value, _INT(index))
    return result


def _suffix(vector: Vector) -> str:
    return f"v{vector.count}f{vector.dtype.bitwidth}"


@_primitive(lambda lanes: Vector(lanes.dtype, lanes.count))
def vector(context: Any, builder: Any, kinds: Any, lanes: Any) -> Any:
    """The vector of a tuple's values."""
    return _assemble(builder, cgutils.unpack_tuple(builder, lanes))


@_primitive(lambda like, value: like)
def filled(context: Any, builder: Any, kinds: Any, like: Any, value: Any) -> Any:
    """A vector of the type of `like` with `value` in every lane."""
    return _broadcast(context, builder, value, kinds[1], kinds[0])


@_primitive(lambda array, offset, like: Vector(array.dtype, like.count))
def load(context: Any, builder: Any, kinds: Any, array: Any, offset: Any, like: Any) -> Any:
    """As many consecutive elements as `like` has lanes."""
    llvm_type = context.get_value_type(Vector(kinds[0].dtype, kinds[2].count))
    return _load(builder, _address(context, builder, kinds, array, offset), llvm_type)


@_primitive(lambda array, offset, value: types.none)
def store(context: Any, builder: Any, kinds: Any, array: Any, offset: Any, value: Any) -> Any:
    address = _address(context, builder, kinds, array, offset)
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)
    return context.get_dummy_value()


@_primitive(lambda array, offset: types.none)
def prefetch(context: Any, builder: Any, kinds: Any, array: Any, offset: Any) -> Any:
    """Ask for an element's cache line in the second-level cache. An offset outside the array does no harm."""
    address = builder.bitcast(_address(context, builder, kinds, array, offset), ir.IntType(8).as_pointer())
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))
    return context.get_dummy_value()


@_primitive(lambda array, offset: array.dtype)
def element(context: Any, builder: Any, kinds: Any, array: Any, offset: Any) -> Any:
    """One element, without the test for a negative index."""
    return builder.load(_address(context, builder, kinds, array, offset))


@_primitive(lambda value, index: value.dtype)
def lane(context: Any, builder: Any, kinds: Any, value: Any, index: Any) -> Any:
    return builder.extract_element(value, index)


@_primitive(lambda value: Vector(types.int32, value.count))
def truncate(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    """Integers, rounded towards zero."""
    return builder.fptosi(value, ir.VectorType(_INT, kinds[0].count))


def _convert(context: Any, builder: Any, value: Any, source: Vector, dtype: Any) -> Any:
    target = context.get_value_type(Vector(dtype, source.count))
    if source.dtype == dtype:
        return value
    if isinstance(source.dtype, types.Integer):
        return builder.sitofp(value, target)
    return (builder.fpext if dtype == types.float64 else builder.fptrunc)(value, target)


@_primitive(lambda value, like: Vector(like.dtype, value.count))
def convert(context: Any, builder: Any, kinds: Any, value: Any, like: Any) -> Any:
    """The values in the float type of `like`, a vector, tuple or array."""
    return _convert(context, builder, value, kinds[0], kinds[1].dtype)


@_primitive(lambda value: Vector(types.float64, value.count))
def widen(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    return _convert(context, builder, value, kinds[0], types.float64)


@_primitive(lambda value, like: Vector(like.dtype, value.count))
def narrow(context: Any, builder: Any, kinds: Any, value: Any, like: Any) -> Any:
    """Floats in the type of the array `like`: as they are, or as the nearest integers, which must be in its range."""
    if kinds[0].dtype == kinds[1].dtype:
        return value
    nearest = _call(builder, f"llvm.rint.{_suffix(kinds[0])}", value.type, value)
    whole = builder.fptosi(nearest, ir.VectorType(_INT, kinds[0].count))
    return builder.trunc(whole, context.get_value_type(Vector(kinds[1].dtype, kinds[0].count)))


@_primitive(lambda sums, values, factor: sums)
def add_products(context: Any, builder: Any, kinds: Any, sums: Any, values: Any, factor: Any) -> Any:
    """sums + values × factor. An int32 stands for two int16, whose two products are both added: see `has_pairs`."""
    factor, count = _broadcast(context, builder, factor, kinds[2], kinds[1]), kinds[0].count
    if kinds[0].dtype != types.int32:
        return builder.fadd(sums, builder.fmul(values, factor, flags=["contract"]), flags=["contract"])
    name = "llvm.x86.avx512.pmaddw.d.512" if count == 16 else "llvm.x86.avx2.pmadd.wd"
    halves = (builder.bitcast(pairs, ir.VectorType(ir.IntType(16), 2 * count)) for pairs in (values, factor))
    return builder.add(sums, _call(builder, name, sums.type, *halves))


@_primitive(lambda value: value)
def absolute(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    return _call(builder, f"llvm.fabs.{_suffix(kinds[0])}", value.type, value)


@_primitive(lambda value: value)
def root(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    return _call(builder, f"llvm.sqrt.{_suffix(kinds[0])}", value.type, value)


@_primitive(lambda value: value)
def round_down(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    return _call(builder, f"llvm.floor.{_suffix(kinds[0])}", value.type, value)


@_primitive(lambda source, at, stride, target, to, target_stride, factor: types.none)
def transpose_tile(context: Any, builder: Any, kinds: Any, *values: Any) -> Any:
    """target[to + i × target_stride + j] = factor × source[at + j × stride + i], for i and j below `TILE_EDGE`."""
    kind, edge = Vector(kinds[0].dtype, TILE_EDGE), TILE_EDGE
    llvm_type, factor = context.get_value_type(kind), _broadcast(context, builder, values[6], kinds[6], kind)

    def places(first: int) -> list[Any]:
        start = _address(context, builder, kinds[first:], *values[first : first + 2])
        stride = context.cast(builder, values[first + 2], kinds[first + 2], types.intp)
        return [builder.gep(start, [builder.mul(stride, stride.type(row))]) for row in range(edge)]

    rows = [builder.fmul(_load(builder, place, llvm_type), factor) for place in places(0)]
    for bit in (1, 2, 4):  # each pass swaps one bit of the row's number with that bit of the lane's
        picks = [[(i & ~bit) + side + edge * bool(i & bit) for i in range(edge)] for side in (0, bit)]
        rows = [
            builder.shuffle_vector(rows[r & ~bit], rows[r | bit], _indices(picks[bool(r & bit)])) for r in range(edge)
        ]
    for row, place in zip(rows, places(3), strict=True):
        builder.store(row, builder.bitcast(place, llvm_type.as_pointer()), align=1)
    return context.get_dummy_value()


@_primitive(lambda value: value.dtype)
def total(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    """The sum over the lanes."""
    count = kinds[0].count
    while count := count // 2:
        halves = (builder.shuffle_vector(value, value, _indices(range(i, i + count))) for i in (0, count))
        value = builder.fadd(*halves)
    return builder.extract_element(value, _INT(0))


@_primitive(lambda value: types.UniTuple(value.dtype, 2))
def pair_totals(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    """The sums over the even and over the odd lanes, whose number is a multiple of four."""
    first, *others = (
        builder.shuffle_vector(value, value, _indices(range(i, i + 4))) for i in range(0, kinds[0].count, 4)
    )
    for other in others:
        first = builder.fadd(first, other)
    pair = builder.fadd(first, builder.shuffle_vector(first, first, _indices([2, 3, 2, 3])))
    return cgutils.pack_array(builder, [builder.extract_element(pair, _INT(i)) for i in range(2)])


@_primitive(lambda like, even, odd: like)
def alternating(context: Any, builder: Any, kinds: Any, like: Any, even: Any, odd: Any) -> Any:
    """A vector of the type of `like` with one value in the even lanes, and another in the odd."""
    pair = _assemble(
        builder, [context.cast(builder, v, k, kinds[0].dtype) for v, k in ((even, kinds[1]), (odd, kinds[2]))]
    )
    return builder.shuffle_vector(pair, pair, _indices([0, 1] * (kinds[0].count // 2)))


def _gather(builder: Any, address: Any, index: Any) -> Any:
    # Scalar loads: microcode updates have made the gather instructions slower than these on many CPUs.
    offsets = (builder.extract_element(index, _INT(i)) for i in range(index.type.count))
    return _assemble(builder, [builder.load(builder.gep(address, [offset])) for offset in offsets])


@_primitive(lambda array, offset, index: Vector(array.dtype, index.count))
def gather(context: Any, builder: Any, kinds: Any, array: Any, offset: Any, index: Any) -> Any:
    """`array[offset + index]` for any indices."""
    return _gather(builder, _address(context, builder, kinds, array, offset), index)


def _permuted(builder: Any, address: Any, index: Any, kinds: Any, windows: int) -> Any:
    count = kinds[2].count
    if kinds[0].dtype != types.float32 or count not in (8, 16):
        return _gather(builder, address, index)
    result = ir.VectorType(ir.FloatType(), count)
    loads = [_load(builder, builder.gep(address, [_INT(window * count)]), result) for window in range(windows)]
    if count == 16 and windows == 2:
        return _call(builder, "llvm.x86.avx512.vpermi2var.ps.512", result, loads[0], index, loads[1])
    name = "llvm.x86.avx512.permvar.sf.512" if count == 16 else "llvm.x86.avx2.permps"
    low, *high = (_call(builder, name, result, window, index) for window in loads)
    return builder.select(builder.icmp_signed(">", index, _indices([7] * 8)), high[0], low) if high else low


@_primitive(lambda array, offset, index: Vector(array.dtype, index.count))
def pick(context: Any, builder: Any, kinds: Any, array: Any, offset: Any, index: Any) -> Any:
    """`gather` for 0 ≤ index < 2 × lanes, by permuting two loads. That whole window must be readable."""
    return _permuted(builder, _address(context, builder, kinds, array, offset), index, kinds, 2)


@_primitive(lambda array, offset, index: Vector(array.dtype, index.count))
def pick_near(context: Any, builder: Any, kinds: Any, array: Any, offset: Any, index: Any) -> Any:
    """`pick` for 0 ≤ index < lanes, which takes one load."""
    return _permuted(builder, _address(context, builder, kinds, array, offset), index, kinds, 1)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line, so that a whole-register load never straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
