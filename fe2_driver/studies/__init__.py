"""Studies: a case or a function run for many values of its parameters, on many workers."""
