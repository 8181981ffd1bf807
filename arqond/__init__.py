"""The real-time controller of a quantum network testbed."""
