"""The S-transform, calibrated as by Bird, Innanen and Naghizadeh (2010), and what is read from it.

Time is in samples and frequency in cycles per sample throughout. The calibrated transform is their
equation 1 without its factor f / sqrt(2 pi), and with phase measured from the window's centre:

    C(tau, f) = sum over t of g(t) exp(-(tau - t)^2 f^2 / 2) exp(2 pi i f (tau - t))

so that a unit impulse reads 1 at its own time. A *voice* is C at one frequency. Samples beyond the ends of
a trace are zero.
"""
