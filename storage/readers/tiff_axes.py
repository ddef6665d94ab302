"""What a TIFF says of its axes and their spacing: in OME's XML, in ImageJ's description, or in the plain tags."""

import math
from typing import Any
from xml.etree import ElementTree

from ...solvers.data.grid import METRES, SPACE, standard_unit
from ...solvers.data.metadata import Metadata
from .file import length
from .optics import airy_units, kind_of, listed

_MICRONS = {2: 25_400.0, 3: 1e4, 4: 1e3, 5: 1.0}  # in each unit of the tag ResolutionUnit
_IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.518}
_SCREEN = 96  # dots per inch, up to which a resolution is only a program's default
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "µs": 1e-6, "us": 1e-6, "min": 60.0, "h": 3600.0}


def _ome(description: str) -> Any:
    """The XML is read here, since tifffile would follow it to other files."""
    if not description.rstrip().endswith("OME>"):
        return None
    try:
        return ElementTree.fromstring(description)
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
    wavelengths = [_nanometres(channel, "EmissionWavelength") for channel in pixels.findall("{*}Channel")]
    metadata.wavelengths = wavelengths if len(wavelengths) == sizes["C"] and any(wavelengths) else None


def _nanometres(channel: Any, name: str, usual_unit: str = "nanometer") -> float | None:
    size, unit = length(channel.get(name)), standard_unit(channel.get(f"{name}Unit")) or usual_unit
    return size and size * (METRES[unit] / METRES["nanometer"])


def _describe_optics(ome: Any, channels: list[Any], metadata: Metadata) -> None:
    """Of the first image's objective, or of the only one."""
    used = next((own.attrib for own in ome.iterfind("{*}Image[1]/{*}ObjectiveSettings")), {})
    lenses = [own.attrib for own in ome.iterfind("{*}Instrument/{*}Objective")]
    lens = next((own for own in lenses if own.get("ID") == used.get("ID") or len(lenses) == 1), {})
    metadata.na = length(lens.get("LensNA"))
    metadata.immersion = length(used.get("RefractiveIndex")) or _IMMERSIONS.get(lens.get("Immersion", ""))
    metadata.microscope = kind_of(" ".join(channel.get("AcquisitionMode", "") for channel in channels))
    if metadata.wavelengths:
        metadata.excitations = listed([_nanometres(channel, "ExcitationWavelength") for channel in channels])
        holes = [_nanometres(channel, "PinholeSize", "micrometer") for channel in channels]
        seen = length(lens.get("NominalMagnification")), metadata.na
        metadata.pinholes = listed(
            [airy_units(hole, *seen, own) for hole, own in zip(holes, metadata.wavelengths, strict=True)]
        )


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
    if (ome := _ome(page.description)) is not None and (pixels := ome.find("{*}Image/{*}Pixels")) is not None:
        _describe_ome(pixels, page, count, metadata)
        _describe_optics(ome, pixels.findall("{*}Channel"), metadata)
    elif len(tiff.series) == 1 and set(series.axes) <= set("TCZYXS"):
        metadata.image_axes, metadata.image_shape = series.axes, list(series.shape)
    if not metadata.spacing:
        _describe_spacing(page, imagej, metadata)
    if (unit := imagej.get("unit")) and (per_unit := length(page.resolution[0])):
        metadata.pixel_size, metadata.length_unit = 1 / per_unit, None if unit == "pixel" else str(unit)
    return metadata
