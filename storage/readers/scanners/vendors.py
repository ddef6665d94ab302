"""What each maker calls its settings. The centre and the roll are left to the data."""

import re
from collections.abc import Callable
from pathlib import Path

from .settings import Acquisition, SettingsFile, view_table


def _first_of(settings: SettingsFile, *names: str) -> Path | None:
    """That lies beside the settings, whatever the case of its name."""
    present = {path.name.lower(): path for path in settings.source.path.parent.iterdir()}
    return next((present[name.lower()] for name in names if name.lower() in present), None)


def _beside(settings: SettingsFile, *names: str, column: str) -> dict[int, float]:
    path = _first_of(settings, *names)
    return view_table(settings.source.at(path), column) if path else {}


def nikon(settings: SettingsFile) -> Acquisition:
    """The frames and the angles run as the readers of CIL and TIGRE take them."""
    main, stem = "XTekCT", settings.source.path.stem
    name, pitch = (
        settings.text(main, "InputName") or settings.text(main, "Name"),
        settings.size(main, "DetectorPixelSizeX"),
    )
    height = settings.number(main, "DetectorPixelSizeY") or pitch
    tables = f"{stem}_ctdata.txt", f"{name}_ctdata.txt", "_ctdata.txt", f"{stem}.ang"
    uses_table = settings.text("CTPro", "AngleFile_Use").lower() != "false"
    return Acquisition(
        "Nikon",
        prefix=(name or stem) + settings.text(main, "InputSeparator"),
        first=1,
        views=int(settings.size(main, "Projections")),
        step=settings.number(main, "AngularStep"),
        frame=(settings.number(main, "DetectorPixelsY"), settings.number(main, "DetectorPixelsX")),
        source_to_axis=settings.size(main, "SrcToObject"),
        source_to_detector=settings.size(main, "SrcToDetector"),
        pitch=pitch,
        pixel_height=height,
        white=settings.number(main, "WhiteLevel"),
        row_offset=(settings.number(main, "DetectorOffsetY") or 0) / height,
        sense=1,
        begins_at_right=True,
        angles=_beside(settings, *tables, column="Angle") if uses_table else {},
        tilt=settings.number(main, "ObjectTilt") or None,
    )


def skyscan(settings: SettingsFile) -> Acquisition:
    main = "Acquisition"
    near, far = settings.size(main, "Object to Source (mm)"), settings.size(main, "Camera to Source (mm)")
    rows, line = settings.number(main, "Number Of Rows"), settings.number(main, "Optical Axis (line)")
    is_flattened = settings.text(main, "Flat Field Correction").upper().startswith("ON")
    prefix = settings.text(main, "Filename Prefix") or settings.source.path.stem
    has_summary = _first_of(settings, f"{prefix}arc.tif", f"{prefix}_arc.tif") is not None  # which counts as a file
    return Acquisition(
        "SkyScan",
        prefix=prefix,
        first=0,
        views=int(settings.size(main, "Number Of Files")) - has_summary,
        step=settings.number(main, "Rotation Step (deg)"),
        frame=(rows, settings.number(main, "Number Of Columns")),
        source_to_axis=near,
        source_to_detector=far,
        pitch=settings.size(main, "Image Pixel Size (um)")
        / 1000
        * far
        / near,  # which is calibrated, as the camera's is not
        white=settings.number(main, "Reference Intensity") if is_flattened else None,
        row_offset=line - rows / 2 if line and rows else None,
        is_circular=settings.text(main, "Scanning Trajectory").upper() in ("", "ROUND"),
        sense={"CC": 1, "CCW": 1, "CW": -1}.get(settings.text(main, "Rotation Direction").upper()),
    )


def phoenix(settings: SettingsFile) -> Acquisition:
    near, far, stem = settings.size("Geometry", "FOD"), settings.size("Geometry", "FDD"), settings.source.path.stem
    views, sector = int(settings.size("CT", "NumberImages")), settings.number("CT", "RotationSector")
    rows, level = settings.number("Image", "DimY"), settings.number("Geometry", "cy")
    return Acquisition(
        "GE Phoenix",
        prefix=stem,
        first=1,
        views=views,
        step=sector and sector / views,
        frame=(rows, settings.number("Image", "DimX")),
        source_to_axis=near,
        source_to_detector=far,
        pitch=settings.size("Geometry", "VoxelSizeX") * far / near,
        white=settings.number("Image", "FreeRay"),
        row_offset=level - (rows - 1) / 2 if level and rows else None,
        is_circular=not settings.number("Trajectory", "Active"),
        angles=_beside(settings, f"{stem}.pcp", column="RotPos"),
        shifts=_beside(settings, f"{stem}.pcp", column="XDShift"),
    )


# The extension of each maker's settings, and what their beginning holds.
_VENDORS: dict[str, tuple[str, Callable[[SettingsFile], Acquisition]]] = {
    ".xtekct": (r"\[\s*xtekct\s*\]", nikon),
    ".log": (r"(?s)\[\s*acquisition\s*\].*(object to source|filename prefix)", skyscan),
    ".pca": (r"\[\s*geometry\s*\]|version-pca", phoenix),
}


def may_be_settings(path: Path) -> bool:
    return path.suffix.lower() in _VENDORS


def vendor_of(path: Path, head: str) -> Callable[[SettingsFile], Acquisition] | None:
    pattern, vendor = _VENDORS.get(path.suffix.lower(), ("", None))
    return vendor if re.search(pattern, head, re.I) else None
