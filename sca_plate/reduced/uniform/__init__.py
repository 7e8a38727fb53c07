"""SCA as in the paper, with a uniform isotropic reference medium."""
