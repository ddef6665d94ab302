"""Folders as laboratory scanners write them."""

from pathlib import Path

import tifffile


def write(folder, name, first, counts, **files):
    """In the keywords, __ stands for a dot. In their texts, | ends a line."""
    Path(folder).mkdir(exist_ok=True)
    for number, frame in enumerate(counts, first):
        tifffile.imwrite(Path(folder, name.format(number)), frame)
    for file, text in files.items():
        Path(folder, file.replace("__", ".")).write_bytes(text.replace("|", "\r\n").encode("cp1252"))
    return folder


NIKON = (
    "[XTekCT]|Name=a b|InputName=a b|InputSeparator=_|SrcToObject=1.5|SrcToDetector=3.0|DetectorPixelsX=48|"
    "DetectorPixelsY=32|DetectorPixelSizeX=0.02|DetectorPixelSizeY=0.02|Projections=60|AngularStep=6|WhiteLevel=20000"
)
SKYSCAN = (
    "[System]|Scanner=SkyScan1272|[Acquisition]|Filename Prefix=bone~00|Number Of Files=  60|Number Of Rows=  32|"
    "Number Of Columns= 48|Optical Axis (line)= 12|Camera to Source (mm)=3|Object to Source (mm)=1,5|"
    "Image Pixel Size (um)=10|Reference Intensity=20000|Rotation Step (deg)=6.000|Flat Field Correction=ON"
)
