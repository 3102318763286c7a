"""From a file's bytes to its objects, and from those to the parts of a project."""
