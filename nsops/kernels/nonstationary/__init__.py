"""Nonstationary linear filters (Margrave, 1998): the core of `tvf`, `qfilter` and `nsd`.

A transfer function gives impulse `responses`, which are held in `segments` of the trace. `design` turns each
segment into a `banded` matrix or a `spectral` operator.
"""
