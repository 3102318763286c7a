"""What the bridge and the client share when they meet at an MQTT broker. It runs on any system."""
