"""Symbols from an ELF file. Only the child process that parses one imports pyelftools."""
