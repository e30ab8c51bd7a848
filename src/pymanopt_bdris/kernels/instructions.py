"""The operations of `columns` as LLVM vector instructions. Importing this tells Numba of them."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

from .columns import add_column, add_mixture, dot, rotate

_STACK, _INDEX = types.Array(types.complex128, 3, "C"), types.intp
_LANE = ir.IntType(32)


def _compiled(function: Any, result: Any, *arguments: Any) -> Callable[[Any], Any]:
    def register(emit: Any) -> Any:
        signature = result(*arguments)
        type_callable(function)(lambda context: _typer(function, signature))

        @lower_builtin(function, *arguments)
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(_Emitter(context, builder), *values) or context.get_dummy_value()

        return emit

    return register


def _typer(function: Any, signature: Any) -> Any:
    @wraps(function)
    def typer(*given: Any) -> Any:
        return signature

    return typer


class _Emitter:
    """Writes LLVM code. A vector holds (real, imaginary) parts of one or more complex numbers."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.ir = context, builder

    def shape(self, stack: Any) -> list[Any]:
        return cgutils.unpack_tuple(self.ir, self._array(stack).shape)

    def column(self, stack: Any, j: Any, g: Any) -> Any:
        b, (_, groups, rows) = self.ir, self.shape(stack)
        return b.gep(self._array(stack).data, [b.mul(b.add(b.mul(j, groups), g), rows)])

    def _array(self, stack: Any) -> Any:
        return self.context.make_array(_STACK)(self.context, self.ir, stack)

    def along(
        self, columns: list[tuple[Any, Any]], g: Any, body: Callable[..., None], *wider: int
    ) -> None:
        """Emit `body(lanes, *pointers)` for each pair of entries, and for an odd last one.

        As far as they go, it first takes the `wider` numbers of entries at once.
        """
        b, rows = self.ir, self.shape(columns[0][0])[2]
        starts = [self.column(stack, j, g) for stack, j in columns]

        def at(row: Any, lanes: int) -> None:
            vector = ir.VectorType(ir.DoubleType(), lanes).as_pointer()
            body(lanes, *(b.bitcast(b.gep(start, [row]), vector) for start in starts))

        done, one = rows.type(0), rows.type(1)
        for width in (*wider, 2):
            end = b.and_(rows, rows.type(-width))
            with cgutils.for_range_slice(b, done, end, rows.type(width)) as (row, _):
                at(row, 2 * width)
            done = end
        with b.if_then(b.trunc(rows, ir.IntType(1))):
            at(b.sub(rows, one), 2)

    def sums(self, lanes: int) -> list[Any]:
        """Two vectors of zeros to add to."""
        zero = ir.VectorType(ir.DoubleType(), lanes)([0.0] * lanes)
        return [cgutils.alloca_once_value(self.ir, zero) for _ in range(2)]

    def add(self, term: Any, pointer: Any) -> None:
        self.store(self.ir.fadd(self.load(pointer), term), pointer)

    def load(self, pointer: Any) -> Any:
        return self.ir.load(pointer, align=8)

    def store(self, vector: Any, pointer: Any) -> None:
        self.ir.store(vector, pointer, align=8)

    def repeated(self, first: Any, second: Any, lanes: int) -> Any:
        vector = ir.VectorType(ir.DoubleType(), lanes)(None)
        for lane in range(lanes):
            vector = self.ir.insert_element(vector, (first, second)[lane % 2], _LANE(lane))
        return vector

    def swapped(self, vector: Any) -> Any:
        lanes = vector.type.count
        order = ir.VectorType(_LANE, lanes)([lane ^ 1 for lane in range(lanes)])
        return self.ir.shuffle_vector(vector, vector, order)

    def times(self, real: Any, imaginary: Any, vector: Any) -> Any:
        b, lanes = self.ir, vector.type.count
        straight = b.fmul(self.repeated(real, real, lanes), vector)
        crossed = b.fmul(self.repeated(b.fneg(imaginary), imaginary, lanes), self.swapped(vector))
        return b.fadd(straight, crossed)


@_compiled(dot, types.complex128, _STACK, _INDEX, _STACK, _INDEX, _INDEX)
def _dot(e: _Emitter, A: Any, j: Any, B: Any, k: Any, g: Any) -> Any:
    b, sums = e.ir, {lanes: e.sums(lanes) for lanes in (2, 4)}

    def body(lanes: int, left: Any, right: Any) -> None:
        x, y = e.load(left), e.load(right)
        e.add(b.fmul(x, y), sums[lanes][0])
        e.add(b.fmul(x, e.swapped(y)), sums[lanes][1])

    def folded(part: int, lane: int) -> Any:
        wide, last = b.load(sums[4][part]), b.load(sums[2][part])
        first, second = (b.extract_element(wide, _LANE(lane + half)) for half in (0, 2))
        return b.fadd(b.fadd(first, second), b.extract_element(last, _LANE(lane)))

    e.along([(A, j), (B, k)], g, body)
    result = e.context.make_complex(b, types.complex128)
    result.real = b.fadd(folded(0, 0), folded(0, 1))
    result.imag = b.fsub(folded(1, 0), folded(1, 1))
    return result._getvalue()


@_compiled(add_column, types.void, _STACK, _INDEX, types.complex128, _STACK, _INDEX, _INDEX)
def _add_column(e: _Emitter, out: Any, j: Any, factor: Any, A: Any, k: Any, g: Any) -> None:
    factor = e.context.make_complex(e.ir, types.complex128, factor)
    real, imaginary = factor.real, factor.imag

    def body(lanes: int, target: Any, source: Any) -> None:
        e.add(e.times(real, imaginary, e.load(source)), target)

    e.along([(out, j), (A, k)], g, body)


@_compiled(add_mixture, types.void, _STACK, _INDEX, _STACK, _STACK, _INDEX)
def _add_mixture(e: _Emitter, out: Any, j: Any, A: Any, B: Any, g: Any) -> None:
    b, (count, groups, rows), weights = e.ir, e.shape(A), e.column(B, j, g)

    def body(lanes: int, target: Any, first: Any) -> None:
        sums, entry = e.sums(lanes), b.bitcast(first, weights.type)
        with cgutils.for_range(b, count) as loop:
            source = b.gep(entry, [b.mul(loop.index, b.mul(groups, rows))])
            x, weight = e.load(b.bitcast(source, first.type)), b.load(b.gep(weights, [loop.index]))
            for part, total in enumerate(sums):  # The weight's real part, then its imaginary part.
                factor = b.extract_value(weight, part)
                e.add(b.fmul(e.repeated(factor, factor, lanes), x), total)
        signs = e.repeated(ir.DoubleType()(-1.0), ir.DoubleType()(1.0), lanes)
        e.add(b.fadd(e.load(sums[0]), b.fmul(signs, e.swapped(e.load(sums[1])))), target)

    e.along([(out, j), (A, j.type(0))], g, body, 8)  # One sum alone would wait for each addition.


@_compiled(rotate, types.void, _STACK, _INDEX, _INDEX, _INDEX, types.float64, types.complex128)
def _rotate(e: _Emitter, A: Any, p: Any, q: Any, g: Any, cosine: Any, sine: Any) -> None:
    b, sine = e.ir, e.context.make_complex(e.ir, types.complex128, sine)
    real, imaginary = sine.real, sine.imag

    def body(lanes: int, first: Any, second: Any) -> None:
        x, y, keep = e.load(first), e.load(second), e.repeated(cosine, cosine, lanes)
        e.store(b.fsub(b.fmul(keep, x), e.times(real, b.fneg(imaginary), y)), first)
        e.store(b.fadd(b.fmul(keep, y), e.times(real, imaginary, x)), second)

    e.along([(A, p), (A, q)], g, body)
