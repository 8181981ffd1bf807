"""The optional packages."""

from importlib.util import find_spec


class SimulationError(Exception):
    """A sweep cannot start or go on, for a cause that the user can remove."""


def require(module: str, extra: str, purpose: str) -> None:
    if find_spec(module) is None:
        raise SimulationError(
            f"{purpose} needs {module}, which is not installed; install arqond with its "
            f"{extra!r} extra (in a checkout: pip install '.[{extra}]')"
        )
