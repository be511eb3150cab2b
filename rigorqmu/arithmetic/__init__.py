"""Intervals and their compiled kernels.

One rule covers this package: the result of an operation contains the exact real result for every
choice of arguments, from the argument intervals, at which the operation is defined.
"""
