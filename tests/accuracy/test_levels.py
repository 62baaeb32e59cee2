"""Default calls keep their level, and have power, in the quick simulations of ``benches/levels``."""

import pytest

from benches.levels import scenarios


@pytest.mark.parametrize(
    "scenario", [each for each in scenarios() if each.is_quick], ids=lambda each: f"{each.call}: {each.data}"
)
def test_the_rate_is_within_its_limits(scenario):
    rate, _ = scenario.rates()
    assert scenario.limits.low <= rate <= scenario.limits.high
