import pytest

from arqond.model.settings import PolicyName
from arqond.model.time import SECOND_US
from tests.support.core import Core


@pytest.fixture(params=PolicyName)
def core(request):
    return Core(policy=request.param, suspension_grace_us=10 * SECOND_US)
