"""Plays the controller's attempts in SeQUeNCe, whose physics this project did not write."""
