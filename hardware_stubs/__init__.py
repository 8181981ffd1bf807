"""Emulated devices, and the demo that runs a testbed of them."""
