"""What a TIFF says of its axes and their spacing: in OME's XML, in ImageJ's description, or in the plain tags."""

import math
from typing import Any
from xml.etree import ElementTree

from ...solvers.data.grid import METRES, SPACE, standard_unit
from ...solvers.data.metadata import Metadata
from .file import length

_MICRONS = {2: 25_400.0, 3: 1e4, 4: 1e3, 5: 1.0}  # in each unit of the tag ResolutionUnit
_SCREEN = 96  # dots per inch, up to which a resolution is only a program's default
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "µs": 1e-6, "us": 1e-6, "min": 60.0, "h": 3600.0}


def _ome_pixels(description: str) -> Any:
    """Of the first image. The XML is read here, since tifffile would follow it to other files."""
    if not description.rstrip().endswith("OME>"):
        return None
    try:
        return ElementTree.fromstring(description).find("{*}Image/{*}Pixels")
    except ElementTree.ParseError:
        return None


def _describe_ome(pixels: Any, page: Any, count: int, metadata: Metadata) -> None:
    """`count` is that of the file's pages."""
    sizes = {letter: int(length(pixels.get(f"Size{letter}")) or 1) for letter in "TCZ"}
    sizes["C"] = max(sizes["C"] // page.samplesperpixel, 1)
    letters = [letter for letter in pixels.get("DimensionOrder", "XYZCT")[::-1] if sizes.get(letter, 1) > 1]
    if math.prod(sizes[letter] for letter in letters) == count:
        metadata.image_axes = "".join(letters) + page.axes
        metadata.image_shape = [*(sizes[letter] for letter in letters), *page.shape]
    else:
        metadata.notes.append("The OME metadata describe other pages than the file has, so its axes are not named.")
    metadata.spacing = {}
    for letter in SPACE:
        size, unit = length(pixels.get(f"PhysicalSize{letter}")), pixels.get(f"PhysicalSize{letter}Unit", "µm")
        if size and (unit := standard_unit(unit)):
            metadata.spacing[letter], metadata.spacing_unit = size * (METRES[unit] / METRES["micrometer"]), "micrometer"
    if step := length(pixels.get("TimeIncrement")):
        metadata.spacing["T"] = step * _SECONDS.get(pixels.get("TimeIncrementUnit", "s"), 1.0)
    names = [channel.get("Name") for channel in pixels.findall("{*}Channel")]
    metadata.channels = names if len(names) == sizes["C"] > 1 and all(names) else None
    wavelengths = list(map(_nanometres, pixels.findall("{*}Channel")))
    metadata.wavelengths = wavelengths if len(wavelengths) == sizes["C"] and any(wavelengths) else None


def _nanometres(channel: Any) -> float | None:
    wavelength, unit = length(channel.get("EmissionWavelength")), channel.get("EmissionWavelengthUnit", "nm")
    return wavelength and wavelength * (METRES[standard_unit(unit) or "nanometer"] / METRES["nanometer"])


def _describe_spacing(page: Any, imagej: dict[str, Any], metadata: Metadata) -> None:
    per_unit = {letter: value for letter, value in zip("XY", map(length, page.resolution), strict=True) if value}
    if imagej.get("unit"):
        metadata.spacing, metadata.spacing_unit = (
            {letter: 1 / value for letter, value in per_unit.items()},
            str(imagej["unit"]),
        )
        metadata.spacing |= {"Z": depth} if (depth := length(imagej.get("spacing"))) else {}
    elif page.resolutionunit in _MICRONS and per_unit.get("X", 0) > (_SCREEN if page.resolutionunit == 2 else 1):
        metadata.spacing = {letter: _MICRONS[page.resolutionunit] / value for letter, value in per_unit.items()}
        metadata.spacing_unit = "micrometer"
    if step := length(imagej.get("finterval")):
        metadata.spacing = (metadata.spacing or {}) | {"T": step * _SECONDS.get(str(imagej.get("tunit")), 1.0)}


def describe(tiff: Any, count: int) -> Metadata:
    """For a file of `count` pages."""
    metadata, page, series, imagej = Metadata(), tiff.pages[0], tiff.series[0], tiff.imagej_metadata or {}
    metadata.is_result = page.software.startswith("flexrecon") or None
    if (pixels := _ome_pixels(page.description)) is not None:
        _describe_ome(pixels, page, count, metadata)
    elif len(tiff.series) == 1 and set(series.axes) <= set("TCZYXS"):
        metadata.image_axes, metadata.image_shape = series.axes, list(series.shape)
    if not metadata.spacing:
        _describe_spacing(page, imagej, metadata)
    if (unit := imagej.get("unit")) and (per_unit := length(page.resolution[0])):
        metadata.pixel_size, metadata.length_unit = 1 / per_unit, None if unit == "pixel" else str(unit)
    return metadata
