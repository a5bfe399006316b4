"""Nonstationary linear filters (Margrave, 1998): the core of `tvf`, `qfilter` and `nsd`."""
