"""Methods about the bridge, its boards and what their firmware offers."""
