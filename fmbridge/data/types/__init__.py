"""The value codec: how bytes stand for values."""
