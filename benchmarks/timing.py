"""The time of a fit, without its compiling."""

import time

import bayeskrig as bk


def timed_fit(*arguments, **options):
    """A seeded fit and its seconds, on the second run, since the first may compile."""
    for _ in range(2):
        start = time.perf_counter()
        fit = bk.fit(*arguments, seed=1, progress=False, **options)
    return fit, time.perf_counter() - start
