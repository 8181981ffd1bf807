from tests.support.quick import quick_starts  # noqa: F401
