"""The public scans as line integrals (view, row, column), each with the geometry that is known of it."""

from dataclasses import dataclass

import h5py
import mrcfile
import numpy as np
import scipy.io
import tifffile
from flexrecon.solvers import ConeBeam, FanBeam, ParallelBeam
from scipy.ndimage import median_filter

from support.optional import shared


@dataclass
class Scan:
    lines: np.ndarray
    degrees: np.ndarray
    centre: float
    distances: tuple | None = None  # of the source and of the detector, in bins

    def __post_init__(self):
        self.lines = np.float32(self.lines).reshape(len(self.lines), -1, self.lines.shape[-1])

    def binned(self, factor):
        views, rows, bins = self.lines.shape
        lines = self.lines[..., : bins - bins % factor].reshape(views, rows, -1, factor).mean(axis=-1)
        return Scan(lines, self.degrees, (self.centre + 0.5) / factor - 0.5)

    def flags(self):
        fan = (
            ("--source-distance", self.distances[0], "--detector-distance", self.distances[1]) if self.distances else ()
        )
        return "--centre", self.centre, *fan, *["--cone"] * bool(fan and self.lines.shape[1] > 1)

    def projected(self, x, views):
        angles, (_, rows, bins) = np.deg2rad(self.degrees[views]), self.lines.shape
        x = x.reshape(rows, bins, bins)
        if not self.distances:
            return ParallelBeam(bins, angles, bins, self.centre).forward(x)
        if rows == 1:
            return FanBeam(bins, angles, bins, *self.distances, centre=self.centre).forward(x)
        return ConeBeam(x.shape, angles, (rows, bins), *self.distances, centre=self.centre).forward(x)


def _data(name):
    return shared(f"data/{name}")


def _logarithm(light):
    return -np.log(np.maximum(light, 1e-3))


def tooth():
    with h5py.File(_data("aps_tooth/tooth.h5")) as file:
        counts, flat, dark, degrees = (
            file[f"exchange/{name}"][:] for name in ("data", "data_white", "data_dark", "theta")
        )
    return Scan(_logarithm((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0))), degrees, 295.9)


def neutron_discs():
    counts = np.float32(tifffile.imread(_data("neutron_sinogram_360/sinogram_360_neutron_image.tif")))
    counts[:, [139, 314, 346]] = median_filter(counts, (1, 5))[:, [139, 314, 346]]
    return Scan(_logarithm(counts / counts[:, :30].mean()), np.linspace(0, 360, 459), 244.8)


def wood():
    lines = tifffile.imread(_data("psi_wood_sinogram/woodsino_0200.tif"))
    return Scan(lines - np.loadtxt(_data("psi_wood_sinogram/stripes.txt")), np.linspace(0, 360, 626), 252.5)


def dendrites():
    scan = scipy.io.loadmat(_data("diamond_dendrites/RealDataDend.mat"))
    lines = scan["sinoRD"].T - np.loadtxt(_data("diamond_dendrites/stripes.txt"))
    return Scan(lines, np.rad2deg(scan["anglesRad"].ravel()), 629.5).binned(2)


def can():
    counts = tifffile.imread(_data("psi_can_sinogram/vB_XZ.tif"))[:720, 60:-60]
    return Scan(_logarithm(counts / counts[:, :100].mean(1, keepdims=True)), np.arange(720.0), 518.8).binned(2)


def rods():
    views, flats, darks = (
        np.float32(tifffile.imread(sorted(_data("psi_rods_folder").glob(f"{group}_*"))))
        for group in ("ct5s", "ob", "dc")
    )
    flat, dark = np.median(flats, 0), np.median(darks, 0)
    light = (views - dark) / (flat - dark)
    usual = median_filter(light, (1, 3, 3))
    light = np.where(np.abs(light - usual) > 0.1, usual, light)  # without the white spots
    return Scan(_logarithm(light / light[..., 20:120].mean((1, 2), keepdims=True)), np.arange(376) * 0.96, 399.1)


def diamond_stack():
    folder = _data("diamond_tiff_stack")
    counts, (flat, dark) = (
        tifffile.imread(sorted(folder.glob("tiffs/*"))),
        (tifffile.imread(folder / f"{name}_00001.tiff") for name in ("flat", "dark")),
    )
    light = (counts - dark)[:, 60:92] / (flat - dark)[60:92]
    return Scan(_logarithm(light), np.loadtxt(folder / "angles.txt")[10:-10], 85.5)


def helsinki_disc():
    scan = scipy.io.loadmat(_data("htc2022/htc2022_ta_full.mat"), simplify_cells=True)["CtDataFull"]
    return Scan(scan["sinogram"], scan["parameters"]["angles"], 279.5, (410.66 / 0.2, 143.08 / 0.2))


def walnut():
    scan = np.load(_data("fips_walnut/walnut_cone.npz"))
    lines = np.float32(scan["sinogram"][:, 96:160]) - 0.03
    return Scan(lines, -np.rad2deg(scan["angles"]), 127.5, (210.66 / 0.4, 343.08 / 0.4))


def pepper():
    counts = tifffile.imread(_data("pepper_low_dose/pepper.tif"))[:, 42:106]
    return Scan(_logarithm(counts / 204), np.linspace(0, 360, 181), 69.5, (410.66 / 0.8, 143.08 / 0.8))


def metal_phantom():
    return Scan(scipy.io.loadmat(_data("metal_phantom/phantom_sino.mat"))["sino"].T, np.arange(576) * 0.625, 367.75)


def pet_thorax():
    counts, blank = (scipy.io.loadmat(_data(f"pet_transmission/{name}.mat"))["test"].T for name in ("trans", "blank"))
    light = (counts + 0.5) / blank
    return Scan(_logarithm(light / light[:, np.r_[:10, -10:0]].mean()), np.arange(192) * 180 / 192, 79.5)


def tilt_series():
    (path,), (angles,) = (_data("stem_tilt_series").glob(pattern) for pattern in ("*.mrc", "*.rawtlt"))
    views = np.float32(mrcfile.read(path)).swapaxes(1, 2)[:, 16:32]
    return Scan(views - np.median(views[..., :10]), np.loadtxt(angles), 127.7)


SCANS = (
    tooth,
    neutron_discs,
    wood,
    dendrites,
    can,
    rods,
    diamond_stack,
    helsinki_disc,
    walnut,
    pepper,
    metal_phantom,
    pet_thorax,
    tilt_series,
)
