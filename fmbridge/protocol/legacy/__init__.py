"""The legacy protocol (versions 1 to 3, "PC Master"), as board driver V2.0 speaks it."""
