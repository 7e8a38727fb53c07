"""What every analysis provides."""

import logging
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from sca_plate.toolkit import Spec

from ..plate import Plate

logger = logging.getLogger(__name__)


class Analysis(Spec):
    """A question to ask of a plate."""

    tag = "kind"
    kind: ClassVar[str] = "static"

    @classmethod
    def from_table(cls, table: Any) -> Self:
        """The analysis of a table, which may also hold the keys of the other kinds."""
        if not isinstance(table, Mapping):
            return super().from_table(table)
        kind = type(super().from_table({"kind": table.get("kind", cls.kind)}))
        known = {key for other in Analysis.__subclasses__() for key in other.model_fields}
        unused = [key for key in table if key in known and key not in kind.model_fields]
        if unused:
            logger.info("A %s analysis does not use: %s.", kind.kind, ", ".join(unused))
        return super().from_table({key: table[key] for key in table if key not in unused})

    @abstractmethod
    def check(self, plate: Plate) -> None:
        """Raise `InputError` for whatever stops this analysis and shows without the sections."""
