"""What the option `trace` records: on the device, on its way, and in a result."""
