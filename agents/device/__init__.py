"""The agent of a hub, junction or backbone, and the driver that it runs."""
