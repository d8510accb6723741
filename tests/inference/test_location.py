import numpy as np
import pytest

from lsvcmm_cli.inference.magnitude.location import Evidence, locate
from lsvcmm_cli.inference.windows import Bins

pytestmark = pytest.mark.quick

BINS = Bins(np.arange(8), np.arange(8))


def test_each_feature_gets_its_own_windows_and_turns():
    z = np.array([[0, 0, 6, 6, 6, 0, 0, 0], [-8, -8, -8, 0, 0, 0, 5, 5], [4] * 8, [9] * 8], float)
    precision = np.array([[1] * 8, [1] * 8, [0] * 8, [0, 1, 1, 1, 1, 1, 1, 0]], float)
    spans = locate(Evidence(z, precision, np.zeros(4)), BINS, 0.95)
    assert [[span[:2] for span in found] for found in spans] == [[(2, 4)], [(0, 2), (6, 7)], [], [(1, 6)]]


@pytest.mark.parametrize("may_fall", [True, False])
def test_a_features_windows_do_not_depend_on_the_others(may_fall):
    rng = np.random.default_rng(0)
    evidence = Evidence(rng.normal(0, 4, (40, 8)), rng.uniform(-0.3, 1, (40, 8)).clip(0), rng.uniform(-0.2, 1, 40))
    alone = [
        locate(Evidence(*(part[[row]] for part in evidence)), BINS, 0.95, may_fall=may_fall)[0] for row in range(40)
    ]
    assert locate(evidence, BINS, 0.95, may_fall=may_fall) == alone
    assert any(len(found) > 1 for found in alone) == may_fall
