"""The plane stands for the fibres. It hears from the stubs alone, never from the controller."""
