"""A microstate inside plain scikit-fem, without fe2_driver.

A perforated sheet, fixed along one edge, is sheared in its plane into yield.
"""

import numpy as np
import skfem
from scipy.sparse import spmatrix

import sca_plate as sca

steel = sca.Plastic(E=210e3, nu=0.3, yield_stress=355, hardening=4000)
cell = sca.Perforated(
    size=(5, 5),
    resolution=(32, 32),
    layers=[sca.Layer(material=steel, thickness=0.5)],
    holes=[sca.Circle(diameter=2.5)],
)
section = sca.build_section(cell, theory="kirchhoff", clusters=16)

mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 200, 13), np.linspace(0, 100, 7)).with_defaults()
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)
elements, points = basis.dx.shape
micro = section.microstate(elements * points)


def membrane_strain(u: skfem.DiscreteField) -> np.ndarray:
    """(elements, points, 3): eps_xx, eps_yy, gamma_xy."""
    return np.stack([u.grad[0, 0], u.grad[1, 1], u.grad[0, 1] + u.grad[1, 0]], axis=-1)


def respond(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The membrane forces and their tangent. The sheet stays flat, so its curvatures are zero."""
    strain = np.zeros((len(micro), 6))
    strain[:, :3] = membrane_strain(basis.interpolate(u)).reshape(-1, 3)
    response = micro.trial(strain)
    if not response.converged.all():
        raise RuntimeError("A cell did not converge. Take smaller steps.")
    tangent = response.tangent[:, :3, :3]
    return response.N.reshape(elements, points, 3), tangent.reshape(elements, points, 3, 3)


def assemble(forces: np.ndarray, tangent: np.ndarray) -> tuple[np.ndarray, spmatrix]:
    internal = skfem.LinearForm(lambda v, _: np.vecdot(membrane_strain(v), forces))
    stiffness = skfem.BilinearForm(
        lambda u, v, _: np.einsum(
            "epi,epij,epj->ep", membrane_strain(v), tangent, membrane_strain(u)
        )
    )
    return internal.assemble(basis), stiffness.assemble(basis)


driven = basis.get_dofs("right").all("u^2")
held = np.concatenate([basis.get_dofs("left").all(), driven])
u = basis.zeros()
internal, stiffness = assemble(*respond(u))

for tip in np.linspace(0.5, 4, 8):
    change = basis.zeros()
    change[driven] = tip - u[driven]
    for _ in range(20):
        u += skfem.solve(*skfem.condense(stiffness, -internal, x=change, D=held))
        change[driven] = 0
        internal, stiffness = assemble(*respond(u))
        if np.linalg.norm(np.delete(internal, held)) < 1e-5 * np.linalg.norm(internal):
            break
    else:
        raise RuntimeError("The sheet did not converge. Take smaller steps.")
    micro.commit()
    print(f"Tip {tip:.1f} mm, force {internal[driven].sum():.0f} N")
