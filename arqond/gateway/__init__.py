"""The protocol's server side, without I/O: bytes in, controller calls, bytes out."""
