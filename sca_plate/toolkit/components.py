"""The names of a plate's strains and resultants. Kirchhoff's theory has the first six."""

STRAINS = (
    "eps_xx",
    "eps_yy",
    "gamma_xy",
    "kappa_xx",
    "kappa_yy",
    "kappa_xy",
    "gamma_xz",
    "gamma_yz",
)
RESULTANTS = ("Nxx", "Nyy", "Nxy", "Mxx", "Myy", "Mxy", "Qx", "Qy")
