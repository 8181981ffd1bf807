"""What runs beside a device."""
