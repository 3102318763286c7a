"""The history file. All of this runs in the thread of `store.py`. See docs/history-format.md."""
