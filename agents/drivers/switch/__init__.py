"""An optical switch that takes text commands, reached through PyVISA."""

from agents.drivers.switch.driver import OpticalSwitch

__all__ = ["OpticalSwitch"]
