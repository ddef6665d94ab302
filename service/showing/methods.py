"""A paragraph for a paper's methods, from a result's recipe, and its references. It cites them as LaTeX does."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...storage.results import StoredResult

_CORRECTIONS = {
    "saturation": "masking of saturated values",
    "flats": "flat-field correction",
    "shade": "removal of the uneven beam",
    "bad_views": "masking of spoilt views",
    "bad_columns": "masking of any dead columns",
    "zingers": "masking of any zingers",
    "air": "subtraction of the air's level",
    "offsets": "removal of any offsets that draw rings",
    "phase": r"phase retrieval \cite{paganin2002}",
    "count_weights": "weighting by the photon counts",
    "metal": "down-weighting of the rays through metal",
    "hardening": "a polynomial correction of beam hardening",
    "stuck": "masking of dead pixels",
    "lines": "masking of faulty columns and rows",
    "plateau": "masking of saturated pixels",
    "sky": "subtraction of a map of the sky",
    "wild": "down-weighting of wild values",
    "clipping": "masking of saturated pixels",
    "blank": "masking of blank pixels",
    "outliers": "masking of any hot pixels and cosmic rays",
    "background": "subtraction of the background",
}
_PENALTIES = {
    "l1": "a penalty on the size of the values",
    "wavelet": "a penalty on Daubechies wavelet coefficients",
    "tv": r"total variation \cite{rudin1992}",
    "smooth": "a penalty on second differences",
    "structure": r"structure tensor total variation \cite{lefkimmiatis2015}",
}
_RULES = {
    "auto": "chosen from the data",
    "discrepancy": "chosen by the discrepancy principle",
    "optimal": "chosen against the true image",
    "gcv": "chosen by generalised cross-validation",
    "wgcv": "chosen by weighted generalised cross-validation",
}
_OTHERS_METHODS = {"fista": "beck2009", "sparsa": "wright2009"}


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _data(result: StoredResult, recipe: dict[str, Any]) -> Iterator[str]:
    instrument, shape = recipe["instrument"], " × ".join(map(str, result.grid.shape))
    software = rf"with flexrecon {result.record.get('versions', {}).get('flexrecon', '')} \cite{{flexrecon}}"
    if geometry := instrument.get("geometry"):
        views = f"{len(geometry['angles'])} " * bool(geometry["angles"]) + f"{geometry['beam']}-beam views"
        yield f"An image of {shape} voxels was reconstructed from {views} {software}."
    elif recipe["operator"] == "blur":
        yield f"The image of {shape} pixels was deconvolved {software}."
        found = result.summary.get("findings", ())
        yield from (
            it["message"].partition(" --")[0] for it in found if it["code"] in ("psf-optics", "psf-fitted", "psf-stars")
        )
    else:
        yield f"The linear system for {shape} unknowns was solved {software}."
    if done := [_CORRECTIONS[name] for name in instrument["corrections"] if name in _CORRECTIONS]:
        yield f"The data were prepared by {_listed(done)}."
    if (centre := result.summary.get("centre")) is not None:
        yield f"The rotation axis was at detector column {centre:.2f}."


def _objective(summary: dict[str, Any], prior: dict[str, Any], counts: Any) -> str:
    fit = "the Poisson likelihood" if counts else "least squares"
    if not prior.get("lam", summary["lambda"]):
        return f"The data were fitted by {fit}, with no penalty."
    penalty = _PENALTIES.get(prior["penalty"], f"the penalty {prior['penalty']}")
    weight = f"a weight of λ = {prior.get('lam') or summary['lambda']:.3g}"
    chosen = f", {_RULES[summary['rule']]}" if summary["rule"] in _RULES else ""
    exponent = f"an exponent of p = {prior.get('p', 1):g}"
    return f"The data were fitted by {fit} under {penalty}, with {exponent} and {weight}{chosen}."


def _solve(summary: dict[str, Any], recipe: dict[str, Any]) -> Iterator[str]:
    method, coupled = summary["method"], recipe.get("coupled") or {}
    prior = coupled if coupled.get("coupling") else recipe["prior"]
    if method == "fbp":
        yield "It is a filtered back-projection" + r" \cite{feldkamp1984}" * (recipe["operator"] == "cone") + "."
        return
    if method == "richardson-lucy":
        yield rf"It took {summary['iterations']} Richardson-Lucy iterations \cite{{lucy1974}}."
        return
    if prior["penalty"] == "learned":
        yield (
            "A filtered back-projection was refined against the data, with a small convolutional network "
            f"(weights {prior['network']}), trained on simulations, as the prior."
        )
    else:
        yield _objective(summary, prior, recipe["instrument"].get("counts"))
        source = _OTHERS_METHODS.get(method, "onisk")
        yield rf"The solver was {method}, {'after' if source == 'onisk' else 'of'} \cite{{{source}}}."
    if strength := summary.get("strength"):
        yield f"The prior's strength was set to {strength:g} times the usual."
    if prior.get("nonnegative"):
        yield "Values were kept at or above zero."
    if any(finding["code"] == "refitted" for finding in summary.get("findings", ())):
        yield "The fluxes of small sources were then refitted without the penalty."
    if prior.get("coupling"):
        yield f"Time steps were solved together, with a weight of {prior['coupling']:g} on their differences."
    if recipe.get("parts"):
        yield "Each channel or frame was solved apart, and these settings are the first's."


def _software(version: str) -> str:
    fields = "author = {{The flexrecon project}}", "title = {flexrecon}", f"note = {{Version {version}}}"
    return "@misc{flexrecon,\n  " + ",\n  ".join(fields) + "\n}"


def methods_of(result: StoredResult) -> tuple[str, str]:
    """The paragraph and the BibTeX. The result must have a recipe."""
    recipe, summary = result.recipe or {}, result.summary
    sentences = [*_data(result, recipe), *_solve(summary, recipe)]
    if assessed := summary.get("assessment"):
        sentences += ["Recovery and noise were measured by planting features in simulated data.", assessed["sentence"]]
    paragraph = " ".join(sentences)
    entries = (Path(__file__).with_name("references.bib")).read_text("utf-8").strip().split("\n\n")
    entries.insert(0, _software(result.record.get("versions", {}).get("flexrecon", "")))
    cited = re.findall(r"\\cite\{(\w+)\}", paragraph)
    return paragraph, "\n\n".join(entry for entry in entries if entry.partition("{")[2].partition(",")[0] in cited)
