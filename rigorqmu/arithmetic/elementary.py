"""Enclosures of the elementary functions at one float, as (lower, upper).

No function of the platform's libm is trusted. A few cores run in plain floating point and are
widened by an error bound that proofs/elementary.py derives; the rest is directed arithmetic.
"""

from __future__ import annotations

import numpy as np

from rigorqmu.arithmetic import constants as c
from rigorqmu.arithmetic.jit import helper
from rigorqmu.arithmetic.rounding import (
    INF,
    LARGEST,
    SMALLEST,
    add_down,
    add_up,
    div_down,
    div_up,
    fma,
    from_bits,
    mul_down,
    mul_up,
    next_up,
    sqrt_down,
    sqrt_up,
    to_bits,
)

Pair = tuple[float, float]


@helper
def _horner(series: np.ndarray, z: float) -> float:
    total = series[-1]
    for k in range(len(series) - 2, -1, -1):
        total = fma(total, z, series[k])
    return total


@helper
def _widen(y: float, absolute: float) -> Pair:
    slack = add_up(mul_up(abs(y), c.CORE_ERROR), absolute)
    return add_down(y, -slack), add_up(y, slack)


@helper
def _power_of_two(k: int) -> float:
    return from_bits((k + 1023) << 52)


@helper
def exp(x: float) -> Pair:
    if x > 710.0:
        return LARGEST, INF
    if x < -746.0:
        return 0.0, (SMALLEST if x > -INF else 0.0)
    k = np.rint(x / c.LN2_1)
    r = fma(-k, c.LN2_2, fma(-k, c.LN2_1, x))
    lo, hi = _widen(fma(r, _horner(c.EXPM1_SERIES, r), 1.0), 0.0)
    half = int(k) >> 1  # 2^k in two factors, as it may not be a float itself
    first, second = _power_of_two(half), _power_of_two(int(k) - half)
    lo, hi = mul_down(lo * first, second), mul_up(hi * first, second)
    return (max(lo, 1.0) if x >= 0.0 else lo), (min(hi, 1.0) if x <= 0.0 else hi)


@helper
def _expm1(x: float) -> Pair:
    """e^x - 1 for x >= 0."""
    if x <= c.EXP_REACH:
        lo, hi = _widen(_horner(c.EXPM1_SERIES, x), 0.0)
        return mul_down(x, lo), mul_up(x, hi)
    lo, hi = exp(x)
    return add_down(lo, -1.0), add_up(hi, -1.0)


@helper
def log(x: float) -> Pair:
    """For x >= 0, with the limits at zero and infinity."""
    if x == 0.0:
        return -INF, -LARGEST
    if x == INF:
        return LARGEST, INF
    k = 0
    if x < 2.0**-1000:
        x, k = x * 2.0**100, -100
    bits = to_bits(x)
    k += (bits >> 52) - 1023
    m = from_bits((bits & ((1 << 52) - 1)) | (1023 << 52))
    if m > 1.4142:
        m, k = 0.5 * m, k + 1
    s = (m - 1.0) / (m + 1.0)
    small = 2.0 * s * _horner(c.ARC_SERIES, s * s)
    return _widen(fma(float(k), c.LN2_1, fma(float(k), c.LN2_2, small)), 0.0)


@helper
def log10(x: float) -> Pair:
    lo, hi = log(x)
    lo = div_down(lo, c.LN10_HI if lo > 0.0 else c.LN10_LO)
    hi = div_up(hi, c.LN10_LO if hi > 0.0 else c.LN10_HI)
    if 0.0 <= hi < 23.0 and c.POWERS_OF_TEN[int(hi)] == x:
        return float(int(hi)), float(int(hi))
    return lo, hi


@helper
def reduce(x: float) -> tuple[int, float, float]:
    """Write x as k*pi/2 + r, for |x| <= TRIG_REACH: k, r, and the absolute part of r's error."""
    k = np.rint(x / c.HALF_PI_1)
    r = fma(-k, c.HALF_PI_3, fma(-k, c.HALF_PI_2, fma(-k, c.HALF_PI_1, x)))
    return int(k), r, abs(k) * c.REDUCTION_ERROR


@helper
def sine(k: int, r: float, error: float) -> Pair:
    """sin(k*pi/2 + r), from what `reduce` gave; the cosine is the sine at k + 1."""
    if k & 1:
        lo, hi = _widen(_horner(c.COS_SERIES, r * r), error)
        if r == 0.0 and error == 0.0:
            lo = 1.0
    else:
        lo, hi = _widen(r * _horner(c.SIN_SERIES, r * r), error)
    hi = min(hi, 1.0)
    return (-hi, -lo) if k & 2 else (lo, hi)


@helper
def _atan_core(s: float) -> Pair:
    return _widen(s * _horner(c.ARC_SERIES, -(s * s)), 0.0)


@helper
def atan(x: float) -> Pair:
    a = abs(x)
    if a <= c.ATAN_REACH:
        lo, hi = _atan_core(a)
    elif a <= 2.414:  # pi/4 + atan(1 - 2/(a + 1))
        s_lo = add_down(1.0, -div_up(2.0, add_down(a, 1.0)))
        s_hi = add_up(1.0, -div_down(2.0, add_up(a, 1.0)))
        lo, hi = _atan_core(s_lo)
        lo = add_down(0.25 * c.PI_LO, lo)
        hi = add_up(0.25 * c.PI_HI, add_up(hi, add_up(s_hi, -s_lo)))  # the slope is at most 1
    else:  # pi/2 - atan(1/a)
        s_lo, s_hi = div_down(1.0, a), div_up(1.0, a)
        less, more = _atan_core(s_lo)
        lo = add_down(0.5 * c.PI_LO, -add_up(more, add_up(s_hi, -s_lo)))
        hi = add_up(0.5 * c.PI_HI, -less)
    return (lo, hi) if x >= 0.0 else (-hi, -lo)


@helper
def asin(x: float) -> Pair:
    """For |x| <= 1: atan(x / sqrt((1 - x)(1 + x)))."""
    a = abs(x)
    lo = atan(div_down(a, sqrt_up(mul_up(add_up(1.0, -a), add_up(1.0, a))) + 0.0))[0]
    hi = atan(div_up(a, sqrt_down(mul_down(add_down(1.0, -a), add_down(1.0, a))) + 0.0))[1]
    return (lo, hi) if x >= 0.0 else (-hi, -lo)


@helper
def acos(x: float) -> Pair:
    """For |x| <= 1: 2 atan(sqrt((1 - x)/(1 + x)))."""
    lo = atan(sqrt_down(div_down(add_down(1.0, -x), add_up(1.0, x) + 0.0)))[0]
    hi = atan(sqrt_up(div_up(add_up(1.0, -x), add_down(1.0, x) + 0.0)))[1]
    return 2.0 * lo, 2.0 * hi


@helper
def _half_exp(a: float) -> Pair:
    """e^a / 2, which is finite a little beyond where e^a overflows."""
    lo, hi = exp(0.5 * a)
    return mul_down(0.5 * lo, lo), mul_up(0.5 * hi, hi)


@helper
def sinh(x: float) -> Pair:
    a = abs(x)
    if a > 700.0:
        lo, hi = _half_exp(a)
        lo = -next_up(-lo)
    else:  # (e + e/(e + 1))/2 with e = e^a - 1
        e_lo, e_hi = _expm1(a)
        lo = mul_down(0.5, add_down(e_lo, div_down(e_lo, add_up(e_lo, 1.0))))
        hi = mul_up(0.5, add_up(e_hi, div_up(e_hi, add_down(e_hi, 1.0))))
    return (lo, hi) if x >= 0.0 else (-hi, -lo)


@helper
def cosh(x: float) -> Pair:
    a = abs(x)
    if a > 700.0:
        lo, hi = _half_exp(a)
        return lo, (next_up(hi) if hi < INF else hi)
    lo, hi = exp(a)  # e + 1/e rises with e from e = 1 on
    return max(1.0, 0.5 * add_down(lo, div_down(1.0, lo))), 0.5 * add_up(hi, div_up(1.0, hi))


@helper
def tanh(x: float) -> Pair:
    e_lo, e_hi = _expm1(2.0 * min(abs(x), 30.0))  # e/(e + 2) with e = e^(2a) - 1
    lo = div_down(e_lo, add_up(e_lo, 2.0))
    hi = min(1.0, div_up(e_hi, add_down(e_hi, 2.0))) if abs(x) < 30.0 else 1.0
    return (lo, hi) if x >= 0.0 else (-hi, -lo)


@helper
def _gaussian(a: float) -> Pair:
    """exp(-a^2)/sqrt(pi), for 0 <= a <= 28."""
    square = a * a
    lo, hi = exp(-square)
    rest = fma(a, a, -square)  # a^2 - square, below 2^-43; 1 - rest <= e^-rest <= 1 - rest + 2^-80
    lo = mul_down(lo, add_down(add_down(1.0, -rest), -(2.0**-80)))
    hi = mul_up(hi, add_up(add_up(1.0, -rest), 2.0**-80))
    return div_down(lo, c.SQRT_PI_HI), div_up(hi, c.SQRT_PI_LO)


@helper
def _erf_near(a: float) -> Pair:
    """erf(a) for 0 <= a <= ERF_REACH."""
    total = _horner(c.ERF_SERIES, a * a)
    slack = total * c.ERF_SERIES_ERROR
    lo, hi = _gaussian(a)
    lo, hi = mul_down(lo, add_down(total, -slack)), mul_up(hi, add_up(total, slack))
    return mul_down(lo, 2.0 * a), mul_up(hi, 2.0 * a)


@helper
def _erfc_far(a: float) -> Pair:
    """erfc(a) for a > ERF_REACH, by Laplace's continued fraction.

    Its terms are positive, so whatever is cut off lies between zero and infinity.
    """
    if a > 28.0:
        return 0.0, (SMALLEST if a < INF else 0.0)
    lo, hi = a, INF
    for k in range(8 + int(24.0 / a + 200.0 / (a * a)), 0, -1):
        lo, hi = add_down(a, div_down(0.5 * k, hi)), add_up(a, div_up(0.5 * k, lo))
    g_lo, g_hi = _gaussian(a)
    return div_down(g_lo, hi), div_up(g_hi, lo)


@helper
def erf(x: float) -> Pair:
    if abs(x) <= c.ERF_REACH:
        lo, hi = _erf_near(abs(x))
    else:
        less, more = _erfc_far(abs(x))
        lo, hi = add_down(1.0, -more), add_up(1.0, -less)
    return (lo, hi) if x >= 0.0 else (-hi, -lo)


@helper
def erfc(x: float) -> Pair:
    if x > c.ERF_REACH:
        return _erfc_far(x)
    lo, hi = erf(x)
    return add_down(1.0, -hi), add_up(1.0, -lo)
