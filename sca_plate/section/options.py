"""The choices that turn a cell into a section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..paths.load_path import LoadPath
from ..toolkit import Count, InputError, Positive, Spec, Whole, under

MAX_CLUSTERS = 2048
MAX_MODES = 256


class SectionOptions(Spec):
    """The `[section]` table of a case file, and the keywords of `build_section`."""

    theory: Literal["mindlin", "kirchhoff"] = "mindlin"
    method: Literal["sca", "modal", "fft"] = "sca"
    clusters: Annotated[Count, Field(le=MAX_CLUSTERS)] = 64
    reference: Literal["cell", "uniform"] = "cell"
    material_clusters: Count | None = None
    modes: Annotated[Count, Field(le=MAX_MODES)] = 48
    shear_factor: Positive = 5 / 6
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    shear_reference: Annotated[Positive, Field(ge=1e-4, le=1e4)] = 0.5
    """The coefficient beta of Eq. 37, which sets the shear modulus of the uniform reference."""
    training_paths: tuple[Annotated[LoadPath, BeforeValidator(LoadPath.from_table)], ...] = ()
    """Paths for the modal method to learn, beside its own."""

    @property
    def components(self) -> int:
        """How many strains and resultants the theory has."""
        return 8 if self.theory == "mindlin" else 6

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.method != "fft" and (self.material_clusters or 0) > self.clusters:
            raise InputError(
                f"{self.material_clusters} is more than the {self.clusters} clusters in all. "
                "Lower it, or raise clusters.",
                "material_clusters",
            )
        for index, path in enumerate(self.training_paths):
            with under("training_paths", index):
                path.targets(self.components)
        return self
