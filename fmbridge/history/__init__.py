"""Values, events and captures on disk. `history.py` ties the parts together."""
