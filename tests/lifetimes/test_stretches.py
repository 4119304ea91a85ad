"""The hazard gathered over a stretch of age, which repair likelihoods add up."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

import relfit as rf


@pytest.mark.parametrize("age", [0.0, 1e-9, 3.0, 1e6, 1e14])
@pytest.mark.parametrize("shape", [0.2, 1.0, 2.5])
def test_a_weibull_stretch_keeps_its_digits_at_any_age(shape, age):
    with localcontext(prec=60):
        before, after = (Decimal(age) + Decimal(gap) for gap in (0, 2))
        exact = (after / 7) ** Decimal(shape) - (before / 7) ** Decimal(shape)
    total, log_rate = rf.Weibull(shape=shape, scale=7)._stretch(np.array(age), np.array(2.0))
    assert total == pytest.approx(float(exact), rel=1e-12)
    assert np.exp(log_rate) == pytest.approx(shape / 7 * ((age + 2) / 7) ** (shape - 1), rel=1e-12)
