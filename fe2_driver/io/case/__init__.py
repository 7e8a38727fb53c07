"""Case files: from text to tables, and from tables to the objects that a script would make."""
