"""Nonstationary deconvolution (Mi and Margrave): estimate the propagating wavelet, then invert it."""
