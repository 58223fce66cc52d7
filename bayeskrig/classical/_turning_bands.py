"""Unconditional Gaussian fields: exactly for few points, and by spectral turning bands for many."""

import numpy as np
from scipy import fft, linalg, special

from bayeskrig._core.arguments import one_of, whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import in_parallel, progress_bar, single_threaded, slices
from bayeskrig._field.families import Family
from bayeskrig.classical._solver import CHUNK, Problem, check_matrix
from bayeskrig.classical._structures import Custom, PowerModel, Structure
from bayeskrig.classical._system import not_valid
from bayeskrig.classical._variogram import CovarianceModel, Variogram

_EXACT_UP_TO = 2_000
# A line's covariance is tabulated out to this many ranges, in this many steps.
_LINE_LENGTH, _LINE_STEPS = 32, 2**19


def draw_fields(
    model: CovarianceModel,
    points: np.ndarray,
    draws: int,
    random: np.random.Generator,
    method: str = "auto",
    lines: int = 1000,
    progress: bool = False,
) -> np.ndarray:
    """Fields with mean zero and no nugget, as `(draws, points)`."""
    method = one_of("method", method, ("auto", "exact", "turning_bands"))
    lines = whole_number("lines", lines, 1, CHUNK)
    structures = model._structures if isinstance(model, Variogram) else ()
    spectral = isinstance(model, Variogram) and points.shape[1] <= 3
    spectral &= not any(isinstance(term.family, Custom) for term in structures)
    if method == "exact" or (method == "auto" and (len(points) <= _EXACT_UP_TO or not spectral)):
        with single_threaded():  # pivots follow rounding, and the seed must decide the result
            return _exact(model, points, draws, random)
    if not spectral:
        raise InputError(
            "Turning bands need a stationary variogram made of families, in at most three "
            "dimensions. Use method='exact'."
        )
    fields = np.zeros((draws, len(points)))
    with progress_bar("Simulating", fields.size * len(structures), progress) as bar:
        for term in structures:
            stretched = term.stretch(points)
            spectrum = _spectrum(term.family) if isinstance(term.family, Family) else np.empty(0)
            pieces = (
                (field[rows], stretched[rows], *waves, isinstance(term.family, PowerModel))
                for field in fields
                for waves in [_waves(term, spectrum, stretched, lines, random)]
                for rows in slices(len(points), 8 * CHUNK // lines)
            )
            for done in in_parallel(lambda piece: _add_waves(*piece), pieces):
                bar.update(done)
    return fields


def _exact(
    model: CovarianceModel, points: np.ndarray, draws: int, random: np.random.Generator
) -> np.ndarray:
    count = len(points)
    check_matrix(count, "Simulate fewer places, use turning bands, or validate with draws=0.")
    matrix = Problem(model, points, np.zeros(count), np.empty((count, 0))).matrix()
    if not model._bounded:  # the field less its value at the first point
        matrix += matrix[0, 0] - matrix[:, :1] - matrix[:1]
    # Pivoting stops at the numerical rank, so smooth fields and repeated points need no jitter.
    factor, pivots, rank, _ = linalg.lapack.dpstrf(matrix, lower=True)
    root = np.tril(factor[:, :rank])[np.argsort(pivots)]
    probe = np.cos(np.arange(count) ** 2.0)
    if np.abs(root @ (probe @ root) - matrix @ probe).max() > 1e-6 * np.abs(matrix).max():
        raise not_valid("no field can have its covariances")
    return random.standard_normal((draws, rank)) @ root.T


def _waves(
    term: Structure,
    spectrum: np.ndarray,
    points: np.ndarray,
    lines: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each line's wave vector in cycles, its phase and its amplitude.

    Lines turn in three dimensions, of which a plane or a transect is a section.
    """
    directions = random.standard_normal((3, lines))
    directions /= np.linalg.norm(directions, axis=0)
    strata = (np.arange(lines) + random.random(lines)) / lines
    variance = np.full(lines, term.partial_sill)
    if isinstance(term.family, PowerModel):
        # The spectrum has infinite mass. Lines cover nine decades of frequency evenly, and a
        # twentieth of them at each end carries what lies beyond.
        alpha, extent = term.family.exponent, np.linalg.norm(np.ptp(points, axis=0)) or 1.0
        decades = 9 * ((strata - 0.05) / 0.9).clip(0, 1)
        frequency = 10 ** (decades - 2) / extent
        ends = [strata < 0.05, strata > 0.95], [20 / (2 - alpha), 20 / alpha]
        variance *= np.select(*ends, 9 * np.log(10) / 0.9) * frequency**-alpha
        variance *= 2 * special.gamma(2 + alpha) * np.sin(np.pi * alpha / 2) / np.pi
    else:
        step = np.searchsorted(spectrum, strata) + random.random(lines) - 0.5
        frequency = step * np.pi / _LINE_LENGTH
    vectors = directions[: points.shape[1]] * frequency / (2 * np.pi)
    return vectors, random.random(lines), np.sqrt(2 * variance / lines)


def _add_waves(
    field: np.ndarray,
    points: np.ndarray,
    vectors: np.ndarray,
    phases: np.ndarray,
    amplitudes: np.ndarray,
    anchored: bool,
) -> int:
    for rows in slices(len(points), 50_000 // len(phases)):
        cycles = points[rows] @ vectors + phases
        cycles -= np.rint(cycles)
        if anchored:  # long waves are huge, and only their change from the origin counts
            field[rows] += (np.cos(2 * np.pi * cycles) - np.cos(2 * np.pi * phases)) @ amplitudes
        else:  # single precision is several times faster, and ample within one cycle
            waves = np.cos(np.float32(2 * np.pi) * cycles.astype(np.float32))
            field[rows] += waves @ amplitudes.astype(np.float32)
    return len(points)


def _spectrum(family: Family) -> np.ndarray:
    """The distribution function of frequency along a line, in steps of `π / _LINE_LENGTH`."""
    # A line's covariance is the derivative of `h · correlation(h)`, and its spectrum is the
    # distribution of the length of the field's wave vector.
    lag = np.linspace(0, _LINE_LENGTH, _LINE_STEPS + 1)
    line = np.gradient(lag * family.correlation(lag), lag[1])
    line[0] = 1.0
    mass = fft.dct(line, type=1) / _LINE_STEPS
    mass[[0, -1]] /= 2
    if mass[mass < 0].sum() < -5e-3:
        raise InputError(
            f"Turning bands cannot simulate {family}: it is not valid in three dimensions, or "
            "its correlation falls too slowly. Use method='exact'."
        )
    total = np.maximum.accumulate(np.cumsum(mass))
    return total / total[-1]
