"""A plate built from typed objects, with no case file."""

import fe2_driver as fe
import sca_plate as sca

steel = sca.Plastic(E=210e3, nu=0.3, yield_stress=355, hardening=4000)
cell = sca.Perforated(
    pitch=5,
    layers=[sca.Layer(material=steel, thickness=4)],
    holes=[sca.Circle(diameter=3)],
)
plate = fe.Plate(
    rectangle=(100, 100),
    section=sca.build_section(cell),
    supports=[fe.Support(on="boundary", kind="simple")],
    # A load may be a function of position: this one rises along x, as water does with depth.
    loads=[fe.Pressure(value=lambda x, y: 2.8 * x / 100)],
    probes={"centre": (50, 50)},
)
analysis = fe.Static(factors=[1, 0], increments=5)
results = fe.run_plate(plate, analysis, accuracy=0.03, out="script_out")

deflection = results.probes["centre"]["w"]
print(f"Deflection {deflection.max():.3f} mm under load, and {deflection[-1]:.3f} mm after it")
print(f"Estimated error {results.summary['error']['total']:.1%}")

inside = fe.inspect_point(results, at=(60, 50), increment=5, out="script_out")
print(f"Plastic strain {inside.fields['plastic_strain'].max():.4f} in the cell, in {inside.file}")
