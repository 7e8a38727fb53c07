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
"""The names of a plate's strains, in array order. Kirchhoff plates have the first six.

`eps` and `gamma` are fractions, and the curvatures `kappa` are in 1/length. The shear strains and
the twist are engineering strains.
"""
RESULTANTS = ("Nxx", "Nyy", "Nxy", "Mxx", "Myy", "Mxy", "Qx", "Qy")
"""The names of the stress resultants, in array order. Kirchhoff plates have the first six.

The membrane forces `N` and the shear forces `Q` are forces per length. The moments `M` are moments
per length, which have the dimension of a force.
"""
