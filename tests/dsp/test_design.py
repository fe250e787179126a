import numpy as np
import pytest
from scipy import signal

from streamwsf.dsp import design


@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
@pytest.mark.parametrize(("asked", "given"), [(1e-4, 1e-4), (0.03, 0.03), (0.3, 0.3), (0.45, 0.45), (0.7, 0.45)])
def test_sections_equal_scipys_butterworth_and_stay_below_nyquist(kind, asked, given):
    expected = signal.butter(2, given, kind, fs=1, output="sos")[0]
    np.testing.assert_allclose(getattr(design, kind)(asked), expected, rtol=1e-8)


def test_the_response_equals_scipys():
    sections, frequencies = signal.cheby1(3, 1, [0.1, 0.4], "band", output="sos"), np.linspace(0, 0.5, 50)
    expected = signal.sosfreqz(sections, frequencies, fs=1)[1]
    np.testing.assert_allclose(design.response(sections, frequencies), expected, atol=1e-12)
