"""Nikon's .nd2, Leica's .lif and Zeiss's .czi, with their optics. Each plane is read when it is asked for."""

import itertools
import math
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...solvers.data.grid import METRES, SPACE
from ...solvers.data.lazy import Index, LazyArray
from ...solvers.data.metadata import Metadata
from .. import limits
from ..contents import Contents
from .file import File, length
from .optics import airy_units, kind_of, listed

_MICRONS = 1 / METRES["micrometer"]  # in a metre
_ORDER = "PTZCYXS"  # as ImageJ has them


def _by_planes(
    source: File,
    sizes: dict[str, int],
    within: str,
    dtype: Any,
    read: Callable[[dict[str, int]], Any],
    stated: Metadata,
) -> LazyArray:
    """`read` gives the axes `within` at a place along the others. Those that we do not know become one, P."""
    unknown = {name: size for name, size in sizes.items() if name not in tuple(_ORDER[1:])}
    lengths = sizes | {"P": math.prod(unknown.values())}
    letters = [at for at in (_ORDER if "Y" in sizes else "PTCZXS") if lengths.get(at, 1) > 1 or at == "X"]
    outer, inner = ([at for at in letters if (at in within) == side] for side in (False, True))
    declared = math.prod(sizes.values()) * np.dtype(dtype).itemsize
    limits.require_backed(declared, source.bytes, source.name, compressed=True)

    def fetch(index: Index) -> np.ndarray:
        spans = {at: range(lengths[at])[part] for at, part in zip(letters, index, strict=True)}
        planes = []
        for places in itertools.product(*(spans[at] for at in outer)):
            place = dict(zip(outer, places, strict=True))
            place |= zip(unknown, map(int, np.unravel_index(place.pop("P", 0), [*unknown.values(), 1])), strict=False)
            own = [at for at in within if at in inner]
            plane = np.reshape(read(place), [sizes[at] for at in own]).transpose([own.index(at) for at in inner])
            planes.append(plane[tuple(index[letters.index(at)] for at in inner)].copy())
        values = np.reshape(planes, [len(spans[at]) for at in outer + inner])
        return values.transpose([(outer + inner).index(at) for at in letters])

    stated.image_axes, stated.spacing_unit = "".join(letters), "micrometer" if stated.spacing else None
    stated.channels = stated.channels if sizes.get("C", 1) > 1 and all(stated.channels or ()) else None
    return LazyArray(tuple(lengths[at] for at in letters), np.dtype(dtype), fetch, stated)


def _of_nd2(file: Any) -> Metadata:
    stated, channels = Metadata(), file.metadata.channels if not file.is_legacy else None
    stated.saturation = 2.0**file.attributes.bitsPerComponentSignificant - 1 if file.dtype.kind == "u" else None
    if not channels:
        return stated
    volume, lenses = channels[0].volume, [channel.microscope for channel in channels]
    steps = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    stated.spacing = {letter: step for letter, step, is_known in steps if is_known and length(step)}
    if period := next((length(it.parameters.periodMs) for it in file.experiment if it.type == "TimeLoop"), None):
        stated.spacing["T"] = period / 1000
    stated.channels = [it.channel.name for it in channels]
    is_lit = ["brightfield" not in lens.modalityFlags for lens in lenses]
    emitted = [length(it.channel.emissionLambdaNm) if own else None for it, own in zip(channels, is_lit, strict=True)]
    stated.wavelengths = listed(emitted)
    stated.excitations = listed([length(it.channel.excitationLambdaNm) for it in channels])
    stated.na, stated.immersion = map(
        length, (lenses[0].objectiveNumericalAperture, lenses[0].immersionRefractiveIndex)
    )
    stated.microscope = kind_of(" ".join(flag for lens in lenses for flag in lens.modalityFlags))
    stated.pinholes = listed(
        [
            airy_units(1000 * (lens.pinholeDiameterUm or 0), length(lens.objectiveMagnification), stated.na, wavelength)
            for lens, wavelength in zip(lenses, emitted, strict=True)
        ]
    )
    return stated


def read_nd2(source: File) -> Contents:
    import nd2

    file: Any = source.handles.enter_context(nd2.ND2File(source.path))
    loops = {name: size for name, size in file.sizes.items() if name not in "CYXS"}

    def read(place: dict[str, int]) -> np.ndarray:
        return file.read_frame(np.ravel_multi_index([*(place[name] for name in loops), 0], [*loops.values(), 1]))

    return Contents(
        "ND2", {"data": _by_planes(source, dict(file.sizes), "CYXS", file.dtype, read, _of_nd2(file))}, "data"
    )


def _of_lif(image: Any) -> Metadata:
    """A Leica confocal states no wavelength, but the band that each active detector takes."""
    steps = {
        name: abs(float(at[1] - at[0])) for name, at in image.coords.items() if name in tuple("TZYX") and len(at) > 1
    }
    stated = Metadata(spacing={name: step * (1 if name == "T" else _MICRONS) for name, step in steps.items() if step})
    confocal = image.xml_element.find(".//ATLConfocalSettingDefinition")
    if (setting := image.xml_element.find(".//ATLCameraSettingDefinition") if confocal is None else confocal) is None:
        return stated
    stated.microscope = "widefield" if confocal is None else "confocal"
    stated.na, stated.immersion = length(setting.get("NumericalAperture")), length(setting.get("RefractionIndex"))
    emitted = [length(it.get("EmissionWavelength")) for it in setting.iter("WideFieldChannelInfo")]
    lasers: list[float | None] = [None] * len(emitted)
    in_turn = image.xml_element.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    for own in in_turn or [setting]:
        bands = {it.get("Channel"): it.attrib for it in (*setting.iter("MultiBand"), *own.iter("MultiBand"))}
        lines = [float(it.get("LaserLine")) for it in own.iter("LaserLineSetting") if length(it.get("IntensityDev"))]
        for band in (bands.get(it.get("Channel")) for it in own.iter("Detector") if it.get("IsActive") == "1"):
            low, high = (float(band[end]) for end in ("LeftWorld", "RightWorld")) if band else (0, 0)
            emitted.append((low + high) / 2 or None)
            lasers.append(max((line for line in lines if line < low), default=None))
    if len(emitted) == image.sizes.get("C", 1):
        stated.wavelengths, stated.excitations = listed(emitted), listed(lasers)
    stated.pinholes = listed([length(setting.get("PinholeAiry"))])
    return stated


def read_lif(source: File) -> Contents:
    import liffile

    file: Any = source.handles.enter_context(liffile.LifFile(source.path))
    contents = Contents("LIF", {})
    limits.require_count(len(file.images), limits.MAX_ARRAYS, "images", source.name)
    for image in (image for image in file.images if not image.is_flim and "X" in image.sizes):
        within = "".join(image.dims[-2 - (image.dims[-1] == "S") :])
        name = image.path if image.path not in contents.entries else f"{image.path} {len(contents.entries)}"
        contents.entries[name] = _by_planes(
            source, dict(image.sizes), within, image.dtype, lambda at, own=image: own.frame(**at), _of_lif(image)
        )
    return contents


def _of_czi(root: Any) -> Metadata:
    steps = {it.get("Id"): length(it.findtext("Value")) for it in root.iterfind("Metadata/Scaling/Items/Distance")}
    stated = Metadata(spacing={letter: step * _MICRONS for letter in SPACE if (step := steps.get(letter))})
    channels = root.findall("Metadata/Information/Image/Dimensions/Channels/Channel")

    def each(name: str) -> list[Any] | None:
        return listed([length(channel.findtext(name)) for channel in channels])

    def first(*names: str) -> float | None:
        return next(filter(None, (length(root.findtext(f"Metadata/Information//{name}")) for name in names)), None)

    stated.channels = [channel.get("Name") for channel in channels]
    stated.wavelengths, stated.excitations = each("EmissionWavelength"), each("ExcitationWavelength")
    stated.pinholes, stated.na = each("PinholeSizeAiry"), first("LensNA")
    stated.immersion = first("ImmersionRefractiveIndex", "ObjectiveSettings/RefractiveIndex")
    stated.microscope = kind_of(" ".join(channel.findtext("AcquisitionMode", "") for channel in channels))
    return stated


def _scene(source: File, axes: str, blocks: list[Any], stated: Metadata) -> LazyArray:
    """Its tiles are laid side by side, and what none covers is zero."""
    starts = np.array([block.start for block in blocks])
    corner, ends = starts.min(axis=0), (starts + np.array([block.shape for block in blocks])).max(axis=0)
    names = ["S" if name == "0" else "scene" if name == "S" else name for name in axes]
    sizes, outer = dict(zip(names, (ends - corner).tolist(), strict=True)), names[: names.index("Y")]
    tiles: dict[tuple[int, ...], list[tuple[Any, int, int]]] = {}
    for block, start in zip(blocks, (starts - corner).tolist(), strict=True):
        tiles.setdefault(tuple(start[: len(outer)]), []).append((block, start[-3], start[-2]))

    def read(place: dict[str, int]) -> np.ndarray:
        plane = np.zeros([sizes[name] for name in "YXS"], blocks[0].dtype[-2:])
        for block, top, left in tiles.get(tuple(place.get(name, 0) for name in outer), ()):
            tile = block.data_segment().data().reshape(block.shape[-3:])
            plane[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
        return plane

    return _by_planes(source, sizes, "YXS", blocks[0].dtype[-2:], read, stated)


def read_czi(source: File) -> Contents:
    import czifile

    file: Any = source.handles.enter_context(czifile.CziFile(source.path, multifile=False))
    root, scenes = ElementTree.fromstring(file.metadata() or "<none/>"), {}
    for block in (block for block in file.filtered_subblock_directory if block.stored_shape == block.shape):
        scenes.setdefault(block.start[file.axes.index("S")] if "S" in file.axes else 0, []).append(block)
    limits.require_count(len(scenes), limits.MAX_ARRAYS, "scenes", source.name)
    found = {f"scene{number}": _scene(source, file.axes, own, _of_czi(root)) for number, own in scenes.items()}
    return Contents("CZI", found, next(iter(found)) if len(found) == 1 else None)
