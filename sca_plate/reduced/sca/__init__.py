"""SCA with the cell's own elastic stiffness as its reference medium."""
