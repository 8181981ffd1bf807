import pytest

from arqond.model.settings import PolicyName
from tests.support.core import Wire


@pytest.fixture(params=PolicyName)
def wire(request):
    return Wire(policy=request.param)
