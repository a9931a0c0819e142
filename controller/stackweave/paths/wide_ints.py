"""Unsigned words of any width for the kernels, with addition that saturates at infinity (all ones).

An array of words has the dtype u1, u2, u4 or u8, or is a byte string of 16, 32, 64... bytes, which only the
functions here can read. So one kernel serves every width, and a row of narrow words is one vector instruction.
"""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

Words = NDArray[Any]
Indices = NDArray[np.int64]

LANES = 64
"""The destinations in a block. A row holds one word for each."""

_VECTOR_BITS = 512
_HUGE_PAGE = 2 << 20


def word_type(bits: int) -> np.dtype[Any]:
    return np.dtype(f"u{bits // 8}" if bits <= 64 else f"S{bits // 8}")


def pack(values: Iterable[int], bits: int) -> Words:
    data = b"".join(value.to_bytes(bits // 8, sys.byteorder) for value in values)
    return np.frombuffer(bytearray(data), word_type(bits))


def unpack(words: Words) -> NDArray[Any]:
    """The words as integers that NumPy can compute with: Python's own, where they are wider than 64 bits."""
    if words.itemsize <= 8:
        return words
    data, size = words.tobytes(), words.itemsize
    values = [int.from_bytes(data[at : at + size], sys.byteorder) for at in range(0, len(data), size)]
    return np.array(values, object).reshape(words.shape)


def uninitialised(count: int, dtype: np.dtype[Any]) -> Words:
    """Allocate `count` words, aligned to a cache line so that no row straddles two.

    A large table is aligned to huge pages, because faulting in small pages costs as much as filling them.
    """
    size = count * dtype.itemsize
    unit = _HUGE_PAGE if size > _HUGE_PAGE // 2 else 64
    raw = np.empty(size + 2 * unit, np.uint8)
    start = -raw.ctypes.data % unit
    return raw[start : start + size].view(dtype)


def unreached(count: int, dtype: np.dtype[Any]) -> Words:
    """`count` words, all infinite."""
    words = uninitialised(count, dtype)
    words.view(np.uint8).fill(0xFF)
    return words


def finite(words: Words) -> NDArray[np.bool_]:
    """Which words of a flat table are finite.

    Once the table has passed `Scale.check`, the top byte is enough to tell.
    """
    highest = words.itemsize - 1 if sys.byteorder == "little" else 0
    found: NDArray[np.bool_] = words.view(np.uint8)[highest :: words.itemsize] != 0xFF
    return found


def blocks(columns: int) -> int:
    return -(-columns // LANES)


def _word_of(array: Any) -> Any:
    bits = array.dtype.bitwidth if isinstance(array.dtype, types.Integer) else array.dtype.count * 8
    return types.Integer(f"uint{bits}", bits, False)


def _pointer(context: Any, builder: Any, array_type: Any, place: Any, element: Any) -> Any:
    array, index = place
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), element.as_pointer())


def _saturating_add(builder: Any, a: Any, b: Any) -> Any:
    name = f"v{a.type.count}{a.type.element}" if isinstance(a.type, ir.VectorType) else str(a.type)
    signature = ir.FunctionType(a.type, [a.type, a.type])
    add = cgutils.get_or_insert_function(builder.module, signature, f"llvm.uadd.sat.{name}")
    return builder.call(add, [a, b])


def _broadcast(builder: Any, word: Any, lanes: int) -> Any:
    vector = ir.Constant(ir.VectorType(word.type, lanes), ir.Undefined)
    first = builder.insert_element(vector, word, cgutils.int32_t(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(cgutils.int32_t, lanes), None))


def _lanes_at_once(bits: int) -> int:
    return min(LANES, _VECTOR_BITS // bits) if bits <= 64 else 1


@intrinsic
def load(_: Any, words: Any, index: Any) -> Any:
    """`words[index]`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(signature.return_type.bitwidth)
        return builder.load(_pointer(context, builder, words, arguments[:2], word), align=1)

    return _word_of(words)(words, types.intp), build


@intrinsic
def store(_: Any, words: Any, index: Any, word: Any) -> Any:
    """`words[index] = word`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *place, value = arguments
        builder.store(value, _pointer(context, builder, words, place, value.type), align=1)

    return types.void(words, types.intp, _word_of(words)), build


def _constant(value: int) -> Any:
    def typed(_: Any, words: Any) -> Any:
        word = _word_of(words)
        return word(words), lambda *_: ir.Constant(ir.IntType(word.bitwidth), value)

    return intrinsic(typed)


zero = _constant(0)
infinity = _constant(-1)


@intrinsic
def plus(_: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, arguments: _saturating_add(builder, *arguments)


@intrinsic
def same(_: Any, a: Any, b: Any) -> Any:
    return types.boolean(a, a), lambda context, builder, signature, pair: builder.icmp_unsigned("==", *pair)


@intrinsic
def less(_: Any, a: Any, b: Any) -> Any:
    return types.boolean(a, a), lambda context, builder, signature, pair: builder.icmp_unsigned("<", *pair)


@intrinsic
def min_plus(_: Any, near: Any, near_at: Any, weights: Any, weights_at: Any, tile: Any) -> Any:
    """Lower the row at `near[near_at]` to each of the LANES rows of `tile` plus its word of a row of weights.

    The running minimum stays in registers, which LANES calls of `relax` would load and store each time.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word = ir.IntType(_word_of(near).bitwidth)
        lanes = _lanes_at_once(word.width)
        vector, parts = ir.VectorType(word, lanes), cgutils.intp_t(LANES // lanes)
        target = _pointer(context, builder, near, arguments[:2], vector)
        steps = _pointer(context, builder, weights, arguments[2:4], word)
        source = _pointer(context, builder, tile, (arguments[4], cgutils.intp_t(0)), vector)
        least = cgutils.alloca_once(builder, vector)
        with cgutils.for_range(builder, parts) as part:
            place = builder.gep(target, [part.index])
            builder.store(builder.load(place, align=1), least)
            with cgutils.for_range(builder, cgutils.intp_t(LANES)) as row:
                step = _broadcast(builder, builder.load(builder.gep(steps, [row.index]), align=1), lanes)
                far = builder.gep(source, [builder.add(builder.mul(row.index, parts), part.index)])
                old, new = builder.load(least), _saturating_add(builder, builder.load(far, align=1), step)
                builder.store(builder.select(builder.icmp_unsigned("<", new, old), new, old), least)
            builder.store(builder.load(least), place, align=1)

    return types.void(near, types.intp, weights, types.intp, tile), build


@intrinsic
def relax(_: Any, near: Any, near_at: Any, far: Any, far_at: Any, weight: Any) -> Any:
    """Lower the row at `near[near_at]` to the row at `far[far_at]` plus `weight`. True if any word fell."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = arguments[4].type
        lanes = _lanes_at_once(word.width)
        vector = ir.VectorType(word, lanes)
        target = _pointer(context, builder, near, arguments[:2], vector)
        source = _pointer(context, builder, far, arguments[2:4], vector)
        step = _broadcast(builder, arguments[4], lanes)
        fell = cgutils.alloca_once_value(builder, ir.Constant(ir.IntType(lanes), 0))
        with cgutils.for_range(builder, cgutils.intp_t(LANES // lanes)) as loop:
            place = builder.gep(target, [loop.index])
            old = builder.load(place, align=1)
            new = _saturating_add(builder, builder.load(builder.gep(source, [loop.index]), align=1), step)
            lower = builder.icmp_unsigned("<", new, old)
            builder.store(builder.select(lower, new, old), place, align=1)
            builder.store(builder.or_(builder.load(fell), builder.bitcast(lower, ir.IntType(lanes))), fell)
        return cgutils.is_not_null(builder, builder.load(fell))

    return types.boolean(near, types.intp, far, types.intp, _word_of(near)), build


@intrinsic
def relax_many(
    _: Any, near: Any, rows: Any, weights: Any, start: Any, end: Any, far: Any, far_at: Any
) -> Any:
    """Lower each row `rows[i]` of `near` to the row at `far[far_at]` plus `weights[i]`, for `start` <= i < `end`.

    The far row stays in registers. `rows` has 32-bit entries.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, origin = ir.IntType(_word_of(near).bitwidth), cgutils.intp_t(0)
        lanes = _lanes_at_once(word.width)
        vector, parts = ir.VectorType(word, lanes), cgutils.intp_t(LANES // lanes)
        target = _pointer(context, builder, near, (arguments[0], origin), vector)
        numbers = _pointer(context, builder, rows, (arguments[1], origin), cgutils.int32_t)
        steps = _pointer(context, builder, weights, (arguments[2], origin), word)
        source = _pointer(context, builder, far, arguments[5:], vector)
        with cgutils.for_range(builder, parts) as part:
            piece = builder.load(builder.gep(source, [part.index]), align=1)
            with cgutils.for_range(builder, arguments[4], start=arguments[3]) as loop:
                row = builder.zext(builder.load(builder.gep(numbers, [loop.index])), cgutils.intp_t)
                place = builder.gep(target, [builder.add(builder.mul(row, parts), part.index)])
                step = _broadcast(builder, builder.load(builder.gep(steps, [loop.index]), align=1), lanes)
                old, new = builder.load(place, align=1), _saturating_add(builder, piece, step)
                builder.store(builder.select(builder.icmp_unsigned("<", new, old), new, old), place, align=1)

    return types.void(near, rows, weights, types.intp, types.intp, far, types.intp), build


@intrinsic
def transpose(_: Any, near: Any, near_at: Any, near_rows: Any, far: Any, far_at: Any, far_rows: Any) -> Any:
    """Copy lane j of row `far_rows[i]` to lane i of row `near_rows[j]`, for every i and j below LANES.

    Rows are counted from `far[far_at]` and `near[near_at]`.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word = ir.IntType(_word_of(near).bitwidth)
        side = max(1, 128 // word.width)
        vector, tiles = ir.VectorType(word, side), cgutils.intp_t(LANES // side)
        pairs = [lane for first in range(side) for lane in (first, side + first)]
        masks = [
            ir.Constant(ir.VectorType(cgutils.int32_t, side), half) for half in (pairs[:side], pairs[side:])
        ]

        def places(words: Any, rows: Any, given: Any, down: Any, across: Any) -> Iterator[Any]:
            base = _pointer(context, builder, words, given[:2], vector)
            numbers = _pointer(
                context, builder, rows, (given[2], builder.mul(down, down.type(side))), down.type
            )
            for line in range(side):
                row = builder.load(builder.gep(numbers, [down.type(line)]))
                yield builder.gep(base, [builder.add(builder.mul(row, tiles), across)])

        with cgutils.for_range(builder, tiles) as i, cgutils.for_range(builder, tiles) as j:
            lines = [
                builder.load(at, align=1) for at in places(far, far_rows, arguments[3:], i.index, j.index)
            ]
            for _ in range(
                side.bit_length() - 1
            ):  # Interleaving the two halves this many times transposes a square.
                halves = zip(lines[: side // 2], lines[side // 2 :], strict=True)
                lines = [builder.shuffle_vector(a, b, mask) for a, b in halves for mask in masks]
            for line, at in zip(lines, places(near, near_rows, arguments[:3], j.index, i.index), strict=True):
                builder.store(line, at, align=1)

    return types.void(near, types.intp, near_rows, far, types.intp, far_rows), build


@intrinsic
def finite_bits(_: Any, words: Any, start: Any, rows: Any) -> Any:
    """The bitwise OR of every finite word in `rows` rows, starting at `words[start]`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(signature.return_type.bitwidth)
        lanes = _lanes_at_once(word.width)
        vector = ir.VectorType(word, lanes)
        first = _pointer(context, builder, words, arguments[:2], vector)
        nothing = ir.Constant(vector, None)
        seen = cgutils.alloca_once_value(builder, nothing)
        with cgutils.for_range(builder, builder.mul(arguments[2], cgutils.intp_t(LANES // lanes))) as loop:
            value = builder.load(builder.gep(first, [loop.index]), align=1)
            infinite = builder.icmp_unsigned("==", builder.not_(value), nothing)
            builder.store(builder.or_(builder.load(seen), builder.select(infinite, nothing, value)), seen)
        union, bits = builder.load(seen), word(0)
        for lane in range(lanes):
            bits = builder.or_(bits, builder.extract_element(union, cgutils.int32_t(lane)))
        return bits

    return _word_of(words)(words, types.intp, types.intp), build


@intrinsic
def stamp(_: Any, words: Any, start: Any, lanes: Any, value: Any) -> Any:
    """In the row at `words[start]`, set to `value` the words that have their bit set in `lanes`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word = ir.IntType(_word_of(words).bitwidth)
        row = _pointer(context, builder, words, arguments[:2], ir.VectorType(word, LANES))
        chosen = builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), LANES))
        values = _broadcast(builder, builder.trunc(arguments[3], word), LANES)
        builder.store(builder.select(chosen, values, builder.load(row, align=1)), row, align=1)

    return types.void(words, types.intp, types.uint64, types.int64), build


@intrinsic
def merge(_: Any, near: Any, near_at: Any, far: Any, far_at: Any) -> Any:
    """OR the cache line at `far[far_at]` into the one at `near[near_at]`. True if any bit was new."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        line = ir.VectorType(ir.IntType(64), _VECTOR_BITS // 64)
        target = _pointer(context, builder, near, arguments[:2], line)
        source = _pointer(context, builder, far, arguments[2:], line)
        old = builder.load(target, align=1)
        new = builder.or_(old, builder.load(source, align=1))
        builder.store(new, target, align=1)
        changed = builder.icmp_unsigned("!=", old, new)
        return cgutils.is_not_null(builder, builder.bitcast(changed, ir.IntType(line.count)))

    return types.boolean(near, types.intp, far, types.intp), build


@intrinsic
def prefetch(_: Any, words: Any, index: Any) -> Any:
    """Start to bring `words[index]` into the cache."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place, number = _pointer(context, builder, words, arguments, ir.IntType(8)), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [place.type, number, number, number])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # The arguments mean: for reading, high locality, data cache.
        builder.call(fetch, [place, number(0), number(3), number(1)])

    return types.void(words, types.intp), build
