"""Make a device answer v4 requests: detection, retries, resynchronising, translation."""
