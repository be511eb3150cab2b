"""Series and constants of the elementary functions. proofs/elementary.py checks each of them."""

from __future__ import annotations

import math

import numpy as np

# Every floating-point core in elementary.py errs by less than this share of its result.
CORE_ERROR = 2.0**-50
ERF_SERIES_ERROR = 2.0**-49

EXPM1_SERIES = np.array([1 / math.factorial(k + 1) for k in range(14)])  # (e^r - 1)/r
ARC_SERIES = np.array([1 / (2 * k + 1) for k in range(22)])  # atanh(s)/s in s^2, atan(s)/s in -s^2
SIN_SERIES = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(10)])  # in r^2
COS_SERIES = np.array([(-1) ** k / math.factorial(2 * k) for k in range(10)])  # in r^2
# sqrt(pi) exp(x^2) erf(x) / (2x), in x^2
ERF_SERIES = np.array([2**k / math.prod(range(1, 2 * k + 2, 2)) for k in range(34)])

EXP_REACH = 0.35
ATAN_REACH = 0.4143
ERF_REACH = 2.0
TRIG_REACH = 2.0**45
# Absolute error of the reduction by multiples of pi/2, per multiple.
REDUCTION_ERROR = 2.0**-150

# Constants split into a sum of floats.
LN2_1, LN2_2 = 0.6931471805599453, 2.3190468138462996e-17
HALF_PI_1, HALF_PI_2, HALF_PI_3 = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33

# Constants between two floats.
PI_LO, PI_HI = 3.141592653589793, 3.1415926535897936
LN10_LO, LN10_HI = 2.3025850929940455, 2.302585092994046
SQRT_PI_LO, SQRT_PI_HI = 1.7724538509055159, 1.772453850905516

POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])
