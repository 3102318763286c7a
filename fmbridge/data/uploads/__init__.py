"""Files that clients have sent to the bridge."""
