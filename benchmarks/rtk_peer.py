"""RTK's Joseph projectors on one thread, for cone.py. A line of input names a product, and is echoed after it."""

import sys

import itk
import numpy as np

itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)
GEOMETRY, IMAGE = itk.RTK.ThreeDCircularProjectionGeometry.New(), itk.Image[itk.F, 3]
for view in range(180):
    GEOMETRY.AddProjection(400, 800, 2.0 * view)


def centred(shape, spacing):
    image = itk.image_from_array(np.ones(shape, np.float32))
    image.SetSpacing(spacing)
    image.SetOrigin([-(length - 1) / 2 * step for length, step in zip(shape[::-1], spacing, strict=True)])
    return image


for line in sys.stdin:
    volume, views = centred((128,) * 3, (1, 1, 1)), centred((180, 192, 192), (2, 2, 1))
    if line.strip() == "forward":
        product, inputs = itk.RTK.JosephForwardProjectionImageFilter[IMAGE, IMAGE].New(), (views, volume)
    else:
        product, inputs = itk.RTK.JosephBackProjectionImageFilter[IMAGE, IMAGE].New(), (volume, views)
    product.SetGeometry(GEOMETRY), product.SetInput(0, inputs[0]), product.SetInput(1, inputs[1])
    product.Update()
    print(line.strip(), flush=True)
