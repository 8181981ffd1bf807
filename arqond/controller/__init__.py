"""The four applications joined. Time is an argument, and effects are taken, never performed."""

from arqond.controller.controller import Controller

__all__ = ["Controller"]
