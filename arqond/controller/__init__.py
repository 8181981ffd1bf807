"""The core: the four applications joined, behind one boundary. See `Controller`."""

from arqond.controller.controller import Controller
from arqond.controller.restart import why_not_change

__all__ = ["Controller", "why_not_change"]
