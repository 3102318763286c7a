"""Many changing clients on a bad line: briefly as a test, and at length as `make soak`."""
