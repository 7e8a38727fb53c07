"""The choices that turn a cell into a section."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from ..paths.load_path import LoadPath
from ..toolkit import Count, InputError, Positive, Spec, Whole, under

# The limits and the default counts in this file are chosen, not fitted. docs/performance.md shows
# how more clusters trade time for accuracy.
MAX_CLUSTERS, MAX_MODES = 2048, 256
# The default for a solid cell is larger, since its strain also varies through the thickness.
SOLID_CLUSTERS = 128


class SectionOptions(Spec):
    """The `[section]` table of a case file, and the keywords of `build_section`."""

    theory: Literal["mindlin", "kirchhoff"] = "mindlin"
    """The plate theory. Mindlin has 8 strains, and Kirchhoff has 6, without transverse shear."""
    solid: StrictBool = False
    """Whether the cell is a 3-D solid. If not, it is a plate, as in the paper, which is faster but
    [inaccurate for some cells](../validation.md#when-the-plate-cell-is-not-enough)."""
    method: Literal["sca", "modal", "fft"] = "sca"
    """The model of the cell: self-consistent clustering analysis (`"sca"`), a few trained strain
    modes (`"modal"`), or the full field of every voxel (`"fft"`)."""
    clusters: Annotated[Count, Field(le=MAX_CLUSTERS)] = 64
    """For `"sca"` and `"modal"`: the maximum number of clusters, up to 2,048. For a solid cell the
    default is 128."""
    reference: Literal["cell", "uniform"] = "cell"
    """For `"sca"`: the reference medium. `"cell"` is the cell's own elastic stiffness, and
    `"uniform"` is the isotropic medium of the paper."""
    material_clusters: Count | None = None
    """For two-step clustering: the number of groups in the first step, which groups the pixels by
    their stiffness. `clusters` is the total number after the second step."""
    modes: Annotated[Count, Field(le=MAX_MODES)] = 48
    """For `"modal"`: the number of strain modes, up to 256."""
    shear_factor: Positive | None = None
    """For a plate cell: the shear correction factor, which multiplies the integral of the shear
    moduli through the thickness. With None, the shear stiffness of a stack of layers, with or
    without holes, comes from equilibrium, and other cells get 5/6."""
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    """The random seed of the clustering and the training."""
    shear_reference: Annotated[Positive, Field(ge=1e-4, le=1e4)] = 0.5
    """The factor on the `"uniform"` reference's transverse shear modulus (the paper's Eq. 37)."""
    training_paths: tuple[Annotated[LoadPath, BeforeValidator(LoadPath.from_table)], ...] = ()
    """For `"modal"`: load paths to train on, in addition to its random ones."""
    tolerance: Annotated[Positive, Field(ge=1e-4, le=0.5)] | None = None
    """A fraction, such as 0.01. A run then [refines the section](../guides/accuracy.md#tolerance)
    until its answer is that close to the answer of the full field."""

    @property
    def components(self) -> int:
        """The number of strains, and of resultants: 8 for Mindlin and 6 for Kirchhoff."""
        return 8 if self.theory == "mindlin" else 6

    def model_post_init(self, context: Any, /) -> None:
        # Set the frozen field without recording it as given, so that `replace` picks it again.
        if self.solid and "clusters" not in self.model_fields_set:
            vars(self)["clusters"] = SOLID_CLUSTERS

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.solid and (self.method, self.reference) == ("sca", "uniform"):
            raise InputError(
                '"uniform" is the paper\'s reference for its plate cell. Remove this key, or '
                "solid = true.",
                "reference",
            )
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
