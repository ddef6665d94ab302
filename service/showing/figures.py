"""The figures of a summary that are shown wherever it has them."""

MEASURED = (
    "centre",
    "background",
    "flux_in",
    "flux_out",
    "reduced_chi_square",
    "error",
    "psnr",
    "ssim",
    "held_out_misfit",
)
