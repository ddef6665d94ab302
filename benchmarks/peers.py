"""Other tools, set up on our geometry."""

import tempfile
from pathlib import Path

import astra
import h5py
import numpy as np
import pylops
import svmbir
from flexrecon.solvers import ParallelBeam
from harness import DOCS  # noqa: F401 (which makes `support` importable)

from support.optional import shared
from support.truths import distance

_SVMBIR_MATRICES = str(Path(tempfile.gettempdir(), "flexrecon-benchmark-svmbir"))


class Astra:
    """ASTRA's CPU `line` projector, or `line_fanflat` if distances are given."""

    def __init__(self, size, angles, bins, centre=None, fan=None):
        volume = astra.create_vol_geom(size, size)
        rays = astra.create_proj_geom("parallel", 1, bins, angles)
        if fan:
            rays = astra.create_proj_geom("fanflat", sum(fan) / fan[0], bins, angles, *fan)
        if centre is not None:
            rays = astra.geom_postalignment(rays, (bins - 1) / 2 - centre)
        self.projector = astra.create_projector("line_fanflat" if fan else "line", rays, volume)
        self.image, self.data = astra.data2d.create("-vol", volume), astra.data2d.create("-sino", rays)

    def algorithm(self, name, role, **options):
        config = {"type": name, "ProjectorId": self.projector, "ProjectionDataId": self.data, role: self.image}
        return astra.algorithm.create(config | {"option": options})

    def products(self, image, data):
        """Functions that project and back-project, with no copying in or out."""
        astra.data2d.store(self.image, image), astra.data2d.store(self.data, data)
        ids = self.algorithm("FP", "VolumeDataId"), self.algorithm("BP", "ReconstructionDataId")
        return [lambda id=id: astra.algorithm.run(id) for id in ids]

    def fbp(self, data):
        astra.data2d.store(self.data, data)
        astra.algorithm.run(self.algorithm("FBP", "ReconstructionDataId", FilterType="hann"))
        return astra.data2d.get(self.image)

    def matrix(self):
        return astra.matrix.get(astra.projector.matrix(self.projector)).astype(np.float32)

    def sirt(self, data, stops):
        """The non-negative iterates after each number of iterations in `stops`."""
        astra.data2d.store(self.image, 0), astra.data2d.store(self.data, data)
        sirt = self.algorithm("SIRT", "ReconstructionDataId", MinConstraint=0)
        for more in np.diff([0, *stops]):
            astra.algorithm.run(sirt, int(more))
            yield astra.data2d.get(self.image)


def run_svmbir(operator, data, threads=1, **settings):
    geometry = operator.geometry
    return svmbir.recon(
        data[:, None].astype(np.float32),
        -geometry.angles - np.pi / 2,
        num_rows=geometry.size,
        num_cols=geometry.size,
        center_offset=geometry.centre - (geometry.bins - 1) / 2,
        num_threads=threads,
        svmbir_lib_path=_SVMBIR_MATRICES,
        verbose=0,
        **settings,
    )[0]


def as_pylops(operator):
    def flat(product):
        return lambda vector: product(vector.astype(np.float32, copy=False)).ravel()

    sizes = (int(np.prod(shape)) for shape in (operator.data_shape, operator.image_shape))
    return pylops.FunctionOperator(flat(operator.forward), flat(operator.adjoint), *sizes, dtype="float32")


def pylops_fista(operator, data, lam, iterations, step=None, callback=None):
    """PyLops thresholds by eps/2, so its eps is twice our λ."""
    options = {"niter": iterations, "eps": 2 * lam, "alpha": step, "tol": 0, "callback": callback}
    return pylops.optimization.sparsity.fista(as_pylops(operator), data.ravel(), **options)[0].reshape(
        operator.image_shape
    )


def sparse_tooth():
    """The operator and data of every fourth view of row 0, and the function that scores an image on the others."""
    with h5py.File(shared("data/aps_tooth/tooth.h5")) as file:
        counts, flat, dark = (file[f"exchange/data{end}"][:, 0] for end in ("", "_white", "_dark"))
        angles, others = np.deg2rad(file["exchange/theta"]), np.arange(181) % 4 > 0
    data = -np.log((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
    seen, unseen = (ParallelBeam(640, angles[views], 640, 295.9) for views in (~others, others))
    return seen, data[~others], lambda image: distance(unseen.forward(image), data[others])
