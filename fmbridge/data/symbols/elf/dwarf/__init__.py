"""Reading the debug information of an ELF file: DWARF 2 to 5."""
