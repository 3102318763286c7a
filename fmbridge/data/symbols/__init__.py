"""What a firmware names: the board's own tables, and ELF files."""
