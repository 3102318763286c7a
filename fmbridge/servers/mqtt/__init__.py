"""The way in through an MQTT broker. It is imported only when [mqtt] is set. See `uplink.py`."""
