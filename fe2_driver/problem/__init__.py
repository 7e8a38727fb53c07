"""What the user states: the plate with its regions, supports and loads."""
