"""The candidates for a polynomial's real roots hold every root, judged in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from didfew.inversion.roots import quadratic_roots, quartic_roots

COUNT = 120


def value(polynomial, x):
    total = 0
    for coefficient in polynomial:
        total = total * x + coefficient
    return total


def sturm_chain(polynomial):
    degree = len(polynomial) - 1
    chain = [polynomial, [c * (degree - at) for at, c in enumerate(polynomial[:-1])]]
    while len(chain[-1]) > 1:
        rest, divisor = chain[-2], chain[-1]
        while rest and (len(rest) >= len(divisor) or not rest[0]):
            factor, padded = rest[0] / divisor[0], divisor + [0] * len(rest)
            rest = [c - factor * d for c, d in zip(rest, padded, strict=False)][1:]
        if not rest:
            break
        chain.append([-c for c in rest])
    return chain


def roots_between(chain, lower, upper):
    """The number of distinct real roots in (lower, upper], by Sturm's theorem."""

    def changes(x):
        signs = [each > 0 for each in (value(part, x) for part in chain) if each]
        return np.count_nonzero(np.diff(signs))

    return changes(lower) - changes(upper)


def assert_covered(monic, precision):
    """No real root lies farther than a relative `precision` from every candidate."""
    found = quartic_roots(monic)
    assert np.isfinite(found).all()
    for coefficients, candidates in zip(monic.T, np.sort(found, axis=0).T, strict=True):
        chain = sturm_chain([Fraction(1), *map(Fraction, coefficients)])
        reach = precision * np.abs(candidates) + 1e-150
        edges = np.r_[
            -1e80, np.column_stack([candidates - reach, candidates + reach]).ravel(), 1e80
        ]
        for lower, upper in edges.reshape(-1, 2):
            if lower < upper:
                missed = roots_between(chain, Fraction(lower), Fraction(upper))
                assert not missed, (coefficients.tolist(), candidates)


def from_roots(*roots):
    return np.array([np.poly(each).real[1:] for each in np.transpose(roots)]).T


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_agreement_with_the_companion_matrix(rng):
    monic = rng.normal(size=(4, 2000)) * 3
    monic[3] = -np.abs(monic[3])
    for coefficients, candidates in zip(monic.T, quartic_roots(monic).T, strict=True):
        roots = np.roots([1, *coefficients])
        real = roots[roots.imag == 0].real
        assert len(real) >= 2
        assert np.abs(candidates[:, None] / real - 1).min(axis=0).max() < 1e-10


@pytest.mark.parametrize("decades", [2, 8, 18])
def test_coefficients_of_very_different_sizes(rng, decades):
    monic = rng.normal(size=(4, COUNT)) * 10.0 ** rng.uniform(-decades, decades, (4, COUNT))
    monic[3] = -np.abs(monic[3])
    assert_covered(monic, 1e-10)


@pytest.mark.parametrize("decades", [1, 9])
def test_four_real_roots_of_very_different_sizes(rng, decades):
    roots = 10.0 ** rng.uniform(-decades, decades, (4, COUNT)) * np.c_[[-1, 1, 1, 1]]
    assert_covered(from_roots(*roots * rng.choice([-1, 1], COUNT)), 1e-10)


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6, 1e-8, 0.0])
@pytest.mark.parametrize("direction", [1, 1j], ids=["real", "complex"])
def test_a_nearly_double_root(rng, gap, direction):
    """Rounding moves such roots by epsilon / gap, and by its square root at the most."""
    low, high, pair = 10.0 ** (rng.uniform(size=(3, COUNT // 4)) + np.c_[[0, 0.5, -1]])
    monic = from_roots(-low, high, pair * (1 + gap * direction), pair * (1 - gap * direction))
    assert_covered(monic, 1e-14 / max(gap, 1e-7))


def test_a_triple_root(rng):
    root = rng.uniform(0.1, 9, COUNT // 4)
    assert_covered(from_roots(root, root, root, -rng.uniform(0.1, 9, len(root))), 1e-4)


@pytest.mark.parametrize(
    "zeros", [[0], [2], [3], [0, 2], [2, 3], [0, 1, 2], [1, 2, 3], [0, 1, 2, 3]]
)
def test_zero_coefficients(rng, zeros):
    monic = rng.normal(size=(4, COUNT // 4)) * 10.0 ** rng.uniform(-4, 4, (4, COUNT // 4))
    monic[3] = -np.abs(monic[3])
    monic[zeros] = 0.0
    assert_covered(monic, 1e-10)


@pytest.mark.parametrize(
    ("coefficients", "roots"),
    [
        ((1, -1e9, 1), [1e-9, 1e9]),
        ((1e-18, 2, -6), [3, -2e18]),
        ((0, 2, -6), [3]),
        ((1, 0, -4), [-2, 2]),
        ((1, -2, 1), [1]),
        ((3, 6, 0), [-2]),
    ],
)
def test_quadratics_without_cancellation(coefficients, roots):
    candidates = quadratic_roots(*np.array(coefficients, dtype=float)[:, None])
    assert np.isfinite(candidates).all()
    assert np.abs(candidates / roots - 1).min(axis=0).max() < 1e-15
