import numpy as np
import pytest

from mpipint.kernels.fourier import WIDTH
from mpipint.solver.frequencies import frequency_count
from mpipint.solver.pint.fourier import fourier_for


@pytest.mark.parametrize("alpha", [0.01, -0.02])
@pytest.mark.parametrize("steps", [1, 2, 7, 32, 34, 100, 128, 422, 1280])
def test_the_transform_is_its_definition(steps, alpha):
    fourier = fourier_for(steps, alpha, np.float64)
    assert len(fourier.roots) == frequency_count(steps, alpha) <= steps // 2 + 1
    np.testing.assert_allclose(abs(fourier.roots**steps), abs(alpha))

    series = np.random.default_rng(steps).normal(size=(steps, 5 * WIDTH))
    values = np.zeros((2 * len(fourier.roots), series.shape[1]))
    values[:steps] = series
    fourier.forward(values)
    expected = fourier.roots[:, None] ** np.arange(steps) @ series
    np.testing.assert_allclose(values[::2] + 1j * values[1::2], expected, atol=1e-9)
    fourier.backward(values)
    np.testing.assert_allclose(values[:steps], series, atol=1e-9)
