import math

import numpy as np
import pytest

from arqond.demands.yields.evidence import FALSE_ALARM, Evidence, Yield, surprise


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("trials", "chance"), [(60, 0.5), (400, 0.9), (10**4, 0.004)])
def test_the_quick_bound_hides_no_run_that_luck_does_not_explain(sign, trials, chance):
    bound, verdicts = trials * chance, set()
    for packets in np.arange(min(trials, 400) + 1).tolist():
        is_beyond_luck = surprise(packets, bound, trials) > -math.log(FALSE_ALARM)
        is_found = Evidence(sign).add(Yield(packets, bound, trials, bound)) is not None
        assert is_found == (is_beyond_luck and sign * (packets - bound) > 0)
        verdicts.add(is_found)
    assert verdicts == {False, True}
