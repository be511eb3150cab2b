"""The one compiled interpreter: it runs a tape of interval instructions over blocks of boxes.

Truth values are intervals too: [1, 1] holds on the whole box, [0, 0] nowhere, [0, 1] is undecided.
"""

from __future__ import annotations

import numpy as np

from rigorqmu.arithmetic import elementary as at
from rigorqmu.arithmetic import operations as on
from rigorqmu.arithmetic.elementary import Pair
from rigorqmu.arithmetic.jit import helper, kernel
from rigorqmu.arithmetic.rounding import (
    INF,
    add_down,
    add_up,
    mul_down,
    mul_up,
    sqrt_down,
    sqrt_up,
)

BLOCK = 128

# scale(a, b) is a product with b >= 0, which costs half of a general one.
# The instructions after `select` are about enclosures rather than numbers:
#   step(a, b)   the share of min(a, b)'s slope that belongs to a
#   meet(a, b)   the intersection of two enclosures of one quantity; hull(a, b) is their span
#   mid(a)       one finite point of a
#   guard(c, a)  a if c holds on the whole box, else the whole line
#   jump(c)      zero if c is decided on the box, else the whole line
INSTRUCTIONS = (  # noqa: SIM905
    "add sub mul scale div neg sqr sqrt abs min max lt le select step meet hull mid guard jump "
    "powi pow exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc"
).split()
OPCODES = {name: code for code, name in enumerate(INSTRUCTIONS)}
(ADD, SUB, MUL, SCALE, DIV, NEG, SQR, SQRT, ABS, MIN, MAX, LT, LE, SELECT, STEP, MEET, HULL, MID,
 GUARD, JUMP, POWI, POW, EXP, LOG, LOG10, SIN, COS, TAN, ASIN, ACOS, ATAN, ATAN2, SINH, COSH,
 TANH, ERF, ERFC) = range(len(INSTRUCTIONS))  # fmt: skip


@helper
def _monotone_at(op: int, x: float) -> Pair:
    if op == EXP:
        return at.exp(x)
    if op == LOG:
        return at.log(x)
    if op == LOG10:
        return at.log10(x)
    if op == ASIN:
        return at.asin(x)
    if op == ACOS:
        return at.acos(x)
    if op == ATAN:
        return at.atan(x)
    if op == SINH:
        return at.sinh(x)
    if op == COSH:
        return at.cosh(x)
    if op == TANH:
        return at.tanh(x)
    return at.erf(x) if op == ERF else at.erfc(x)


@helper
def _elementary(op: int, al: float, ah: float, bl: float, bh: float) -> Pair:
    if op == POWI:
        return on.whole_power(al, ah, int(bl))
    if op == POW:
        return on.power(al, ah, bl, bh)
    if op in (SIN, COS):
        return on.wave(al, ah, op - SIN)
    if op == TAN:
        return on.tangent(al, ah)
    if op == ATAN2:
        return on.angle(al, ah, bl, bh)
    if op in (LOG, LOG10):
        if ah <= 0.0:
            return -INF, INF
        al = max(al, 0.0)
    elif op in (ASIN, ACOS):
        if ah < -1.0 or al > 1.0:
            return -INF, INF
        al, ah = max(al, -1.0), min(ah, 1.0)
    elif op == COSH:
        al, ah = on.absolute(al, ah)
    left = _monotone_at(op, al)
    right = left if al == ah else _monotone_at(op, ah)
    return (right[0], left[1]) if op in (ACOS, ERFC) else (left[0], right[1])


@helper
def _execute(r: np.ndarray, op: int, d: int, a: int, b: int, c: int, count: int) -> None:
    """One instruction on `count` boxes. A register is BLOCK lower ends, then BLOCK upper ends.

    Each instruction has its own plain loop, with unsigned indices, so that LLVM vectorises it.
    """
    up = np.uint64(BLOCK)
    dl, al, bl, cl = np.uint64(d), np.uint64(a), np.uint64(b), np.uint64(c)
    dh, ah, bh, ch = dl + up, al + up, bl + up, cl + up
    n = np.uint64(count)
    if op == ADD:
        for i in range(n):
            r[dl + i] = add_down(r[al + i], r[bl + i])
            r[dh + i] = add_up(r[ah + i], r[bh + i])
    elif op == SUB:
        for i in range(n):
            r[dl + i] = add_down(r[al + i], -r[bh + i])
            r[dh + i] = add_up(r[ah + i], -r[bl + i])
    elif op == MUL:  # each end of a meets the end of b that its sign calls for
        for i in range(n):
            x, y, p, q = r[al + i], r[ah + i], r[bl + i], r[bh + i]
            r[dl + i] = min(mul_down(x, p if x >= 0 else q), mul_down(y, p if y >= 0 else q))
            r[dh + i] = max(mul_up(x, q if x >= 0 else p), mul_up(y, q if y >= 0 else p))
    elif op == SCALE:
        for i in range(n):
            x, y, p, q = r[al + i], r[ah + i], r[bl + i], r[bh + i]
            r[dl + i], r[dh + i] = mul_down(x, p if x >= 0 else q), mul_up(y, q if y >= 0 else p)
    elif op == DIV:
        for i in range(n):
            r[dl + i], r[dh + i] = on.divide(r[al + i], r[ah + i], r[bl + i], r[bh + i])
    elif op == NEG:
        for i in range(n):
            r[dl + i], r[dh + i] = -r[ah + i], -r[al + i]
    elif op == SQR:
        for i in range(n):
            x, y = on.absolute(r[al + i], r[ah + i])
            r[dl + i], r[dh + i] = mul_down(x, x), mul_up(y, y)
    elif op == SQRT:
        for i in range(n):
            x, y = r[al + i], r[ah + i]
            r[dl + i] = -INF if y < 0.0 else sqrt_down(max(x, 0.0))
            r[dh + i] = INF if y < 0.0 else sqrt_up(max(y, 0.0))
    elif op == ABS:
        for i in range(n):
            r[dl + i], r[dh + i] = on.absolute(r[al + i], r[ah + i])
    elif op == MIN:
        for i in range(n):
            r[dl + i], r[dh + i] = min(r[al + i], r[bl + i]), min(r[ah + i], r[bh + i])
    elif op == MAX:
        for i in range(n):
            r[dl + i], r[dh + i] = max(r[al + i], r[bl + i]), max(r[ah + i], r[bh + i])
    elif op == LT:
        for i in range(n):
            r[dl + i], r[dh + i] = r[ah + i] < r[bl + i], r[al + i] < r[bh + i]
    elif op == LE:
        for i in range(n):
            r[dl + i], r[dh + i] = r[ah + i] <= r[bl + i], r[al + i] <= r[bh + i]
    elif op == STEP:
        for i in range(n):
            r[dl + i], r[dh + i] = r[ah + i] < r[bl + i], r[al + i] <= r[bh + i]
    elif op == SELECT:
        for i in range(n):
            may, may_not = r[ah + i] > 0.0, r[al + i] < 1.0
            x, y, p, q = r[bl + i], r[bh + i], r[cl + i], r[ch + i]
            r[dl + i] = min(x if may else INF, p if may_not else INF)
            r[dh + i] = max(y if may else -INF, q if may_not else -INF)
    elif op == MEET:  # enclosures of a quantity that is nowhere defined need not overlap
        for i in range(n):
            x, y = r[al + i], r[ah + i]
            p, q = max(x, r[bl + i]), min(y, r[bh + i])
            r[dl + i], r[dh + i] = (p if p <= q else x), (q if p <= q else y)
    elif op == HULL:
        for i in range(n):
            r[dl + i], r[dh + i] = min(r[al + i], r[bl + i]), max(r[ah + i], r[bh + i])
    elif op == MID:
        for i in range(n):
            x, y = r[al + i], r[ah + i]
            p = 0.5 * x + 0.5 * y
            r[dl + i] = r[dh + i] = min(max(p if abs(p) < INF else 0.0, x), y)
    elif op == GUARD:
        for i in range(n):
            sure, x, y = r[al + i] >= 1.0, r[bl + i], r[bh + i]
            r[dl + i], r[dh + i] = (x if sure else -INF), (y if sure else INF)
    elif op == JUMP:
        for i in range(n):
            x = 0.0 if r[al + i] == r[ah + i] else INF
            r[dl + i], r[dh + i] = -x, x
    else:
        for i in range(n):
            r[dl + i], r[dh + i] = _elementary(op, r[al + i], r[ah + i], r[bl + i], r[bh + i])


@kernel
def interpret(
    code: np.ndarray,
    constants: np.ndarray,
    results: np.ndarray,
    registers: int,
    lo: np.ndarray,
    hi: np.ndarray,
) -> np.ndarray:
    """Run `code` (rows of opcode, target, three sources) on boxes given as [input, box] arrays.

    The first registers hold the inputs and the next the constants. Returns [end, result, box].
    """
    inputs, boxes = lo.shape
    size = 2 * BLOCK
    r = np.empty(registers * size)
    out = np.empty((2, len(results), boxes))
    for k in range(len(constants)):
        for i in range(min(BLOCK, boxes)):
            r[(inputs + k) * size + i] = constants[k, 0]
            r[(inputs + k) * size + BLOCK + i] = constants[k, 1]
    for start in range(0, boxes, BLOCK):
        count = min(BLOCK, boxes - start)
        first, up = np.uint64(start), np.uint64(BLOCK)
        for k in range(inputs):
            place = np.uint64(k * size)
            for j in range(np.uint64(count)):
                r[place + j], r[place + up + j] = lo[k, first + j], hi[k, first + j]
        for k in range(len(code)):
            d, a, b, c = code[k, 1], code[k, 2], code[k, 3], code[k, 4]
            _execute(r, code[k, 0], d * size, a * size, b * size, c * size, count)
        for k in range(len(results)):
            place = np.uint64(results[k] * size)
            for j in range(np.uint64(count)):
                out[0, k, first + j] = r[place + j] + 0.0  # no negative zero comes out
                out[1, k, first + j] = r[place + up + j] + 0.0
    return out


@kernel
def running_sums(terms: np.ndarray, upward: bool) -> np.ndarray:
    """Cumulative sums rounded one way. The errors are summed apart, so they do not pile up."""
    out = np.empty(len(terms))
    sign = 1.0 if upward else -1.0
    total = errors = 0.0
    for i in range(len(terms)):
        term = sign * terms[i]
        new = total + term
        if abs(new) < INF:
            error = term - (new - total) if abs(total) >= abs(term) else total - (new - term)
            total, errors = new, add_up(errors, error)
        else:
            total = INF if (total == INF) | (term == INF) else add_up(total, term)
        out[i] = sign * add_up(total, errors)
    return out
