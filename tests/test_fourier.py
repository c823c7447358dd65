import numpy as np
import pytest

from mpipint.solver.pint.fourier import fourier_for
from mpipint.solver.pint.frequencies import frequency_count


@pytest.mark.parametrize("alpha", [0.01, -0.02])
@pytest.mark.parametrize("steps", [1, 2, 7, 32, 34, 100, 128, 422, 1280])
def test_the_transform_is_its_definition(steps, alpha):
    fourier = fourier_for(steps, alpha, np.float64)
    assert len(fourier.roots) == frequency_count(steps, alpha) <= steps // 2 + 1
    np.testing.assert_allclose(abs(fourier.roots**steps), abs(alpha))

    series = np.random.default_rng(steps).normal(size=(steps, 9))
    spectra, back = np.empty((5, 2 * len(fourier.roots))), np.zeros_like(series)
    fourier.forward(series[:, 2:7], spectra)
    expected = series[:, 2:7].T @ fourier.roots ** np.arange(steps)[:, None]
    np.testing.assert_allclose(spectra.view(complex), expected, atol=1e-9)
    fourier.backward(spectra, back[:, 2:7])
    np.testing.assert_allclose(back[:, 2:7], series[:, 2:7], atol=1e-9)
