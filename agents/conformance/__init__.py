"""The check that a lab runs on its driver, without a daemon."""
