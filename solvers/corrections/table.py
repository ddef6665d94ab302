"""The corrections, in the order in which they are fitted and applied. Their names are stored with a recipe."""

from ..common.errors import unknown
from ..common.registry import Registry
from ..instruments.correction import Correction
from ..reading.case import Case
from .pictures.background import Background
from .pictures.blank import Blank
from .pictures.clipping import Clipping
from .pictures.judged_blur import JudgedBlur
from .pictures.lines import Lines
from .pictures.outliers import Outliers
from .pictures.photons import Photons
from .pictures.plateau import Plateau
from .pictures.ramp import Ramp
from .pictures.shared_noise import SharedNoise
from .pictures.sky import Sky
from .pictures.star_fit import StarFit
from .pictures.stars import Stars
from .pictures.stuck import Stuck
from .scans.air import Air
from .scans.bad_columns import BadColumns
from .scans.bad_views import BadViews
from .scans.centre_row import CentreRow
from .scans.count_weights import CountWeights
from .scans.diagnosis import Diagnosis
from .scans.extent import Extent
from .scans.field import WideField
from .scans.flats import Flats
from .scans.hardening import Hardening
from .scans.height import Height
from .scans.logarithm import Logarithm
from .scans.materials import Materials
from .scans.metal import Metal
from .scans.offsets import Offsets
from .scans.open_beam import OpenBeam
from .scans.outline import Outline
from .scans.phase import Phase
from .scans.pose_search import FittedPose
from .scans.saturation import Saturation
from .scans.shade import Shade
from .scans.sign import Negative
from .scans.values import Values
from .scans.zingers import Zingers
from .wild import Wild

_OWN: dict[str, type[Correction]] = {
    "values": Values,
    "saturation": Saturation,
    "flats": Flats,
    "shade": Shade,
    "open_beam": OpenBeam,
    "logarithm": Logarithm,
    "bad_views": BadViews,
    "bad_columns": BadColumns,
    "zingers": Zingers,
    "air": Air,
    "offsets": Offsets,
    "phase": Phase,
    "negative": Negative,
    "count_weights": CountWeights,
    "pose": FittedPose,
    "metal": Metal,
    "hardening": Hardening,
    "centre_row": CentreRow,
    "diagnosis": Diagnosis,
    "wide_field": WideField,
    "extent": Extent,
    "height": Height,
    "outline": Outline,
    "materials": Materials,
    "ramp": Ramp,
    "clipping": Clipping,
    "blank": Blank,
    "stuck": Stuck,
    "plateau": Plateau,
    "sky": Sky,
    "stars": Stars,
    "lines": Lines,
    "star_fit": StarFit,
    "outliers": Outliers,
    "shared_noise": SharedNoise,
    "background": Background,
    "photons": Photons,
    "judged_blur": JudgedBlur,
    "wild": Wild,
}
CORRECTIONS = Registry("flexrecon.corrections", Correction, _OWN)


def corrections_for(case: Case) -> dict[str, type[Correction]]:
    """A plug-in comes after the correction that it names, and only where corrections are not turned off."""
    names = list(_OWN)
    for name in reversed(CORRECTIONS.plug_ins) if case.options.automatic(None) else ():
        after = CORRECTIONS[name].after or list(_OWN)[-1]
        if after not in _OWN:
            raise unknown(f"correction, which the plug-in {name} is to follow:", after, _OWN)
        names.insert(names.index(after) + 1, name)
    kinds = {name: CORRECTIONS[name] for name in names if case.options.operator in CORRECTIONS[name].operators}
    return {name: kind for name, kind in kinds.items() if case.options.vectors is None or not kind.is_geometric}
