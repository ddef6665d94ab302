"""A measurement: arrays with named axes, and what the file says of the instrument."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .lazy import LazyArray
from .metadata import COMPANIONS, Metadata

_UNCERTAINTIES = {"std": "errors", "var": "variances", "ivar": "inverse_variances"}


@dataclass(frozen=True, eq=False)
class Dataset:
    """`arrays` holds what goes with the data, by its role: "flat", "dark", "angles", "errors" and so on."""

    data: LazyArray
    axes: tuple[str, ...] | None = None  # such as view, row and column. None where the file does not say.
    metadata: Metadata = field(default_factory=Metadata)
    arrays: Mapping[str, LazyArray] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Any, axes: str | None = None, **stated: Any) -> "Dataset":
        """From anything that slices as a NumPy array does. `stated` are arrays by role, and fields of `Metadata`."""
        given = {role: stated.pop(role, None) for role in COMPANIONS}
        arrays = {role: LazyArray.checked(array, role) for role, array in given.items() if array is not None}
        names = tuple(name.strip().lower() for name in axes.split(",")) if axes else None
        metadata = Metadata(**stated)
        if names and "view" in names:
            metadata.axes = axes
        elif names:
            metadata.image_axes = "".join(name[0] for name in names).upper()
        return cls(LazyArray.checked(data, "The data"), names, metadata, arrays)

    @classmethod
    def of_exposure(cls, exposure: Any) -> "Dataset":
        """From Astropy's NDData or CCDData."""
        stated: dict[str, Any] = {"flags": exposure.mask}
        uncertainty = exposure.uncertainty
        if uncertainty is not None and uncertainty.uncertainty_type in _UNCERTAINTIES:
            stated[_UNCERTAINTIES[uncertainty.uncertainty_type]] = uncertainty.array
        stated = {role: np.broadcast_to(own, exposure.data.shape) for role, own in stated.items() if own is not None}
        header = (
            exposure.to_hdu(hdu_mask=None, hdu_uncertainty=None)[0].header.tostring()
            if hasattr(exposure, "to_hdu")
            else None
        )
        return cls.of(exposure.data, header=header, **stated)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def flat(self) -> LazyArray | None:
        return self.arrays.get("flat")

    @property
    def dark(self) -> LazyArray | None:
        return self.arrays.get("dark")

    @property
    def angles(self) -> LazyArray | None:
        return self.arrays.get("angles")

    def as_file(self) -> dict[str, LazyArray]:
        """Its arrays by name, with metadata that name the others as a file's do."""
        roles: dict[str, Any] = {role: role if role in self.arrays else None for role in COMPANIONS}
        return {"data": replace(self.data, metadata=replace(self.metadata, **roles)), **self.arrays}

    def __repr__(self) -> str:
        axes = f" ({', '.join(self.axes)})" if self.axes else ""
        others = f", with {', '.join(self.arrays)}" if self.arrays else ""
        return f"Dataset({' × '.join(map(str, self.shape))}{axes} of {self.data.dtype}{others})"
