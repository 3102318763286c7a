"""The engineer's end of `fmbridge connect`. It runs on Linux, Windows and macOS."""
