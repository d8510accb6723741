"""A paragraph for a paper's methods, from the record of a run."""

from lsvcmm_cli.report.view import View

CITATION = (
    "Fontaine, D'Silva, de Medeiros, Chen, Zhu and Li (2025). Locally sparse varying coefficient mixed model with "
    "application to longitudinal microbiome differential abundance."
)
_PENALTIES = {"lasso": "an adaptive sparse group lasso", "scad": "a one-step SCAD", "mcp": "a one-step MCP"}
_COVARIANCES = {"compound-symmetry": "compound symmetry", "ar1": "AR(1)", "independent": "independent"}


def methods_paragraph(view: View) -> str:
    return " ".join(filter(None, [*_data(view), *_model(view), *_inference(view)]))


def _data(view: View) -> list[str]:
    settings, design = view.settings, view.design
    pseudocount = f"pseudocount {settings['pseudocount']:g}" if settings["pseudocount"] else ""
    if settings["transform"] == "none":
        scale = "Values were analysed as given."
    elif settings["baseline"] == "typical":
        scale = f"Abundances were expressed as natural log-ratios to the typical (modal) taxon ({pseudocount})."
    else:
        over = "those features" if settings["clr-over"] == "kept" else "all features"
        scale = f"Abundances were transformed to centred log-ratios over {over} (natural log, {pseudocount})."
    filters = [f"{verb} {rule}" for verb, key in (("keeping", "keep"), ("dropping", "drop")) for rule in settings[key]]
    filters += [f"requiring {settings['min-depth']:g} reads"] * (settings["min-depth"] > 1)
    return [
        f"We analysed {design['samples']:,} samples from {design['subjects']:,} subjects"
        + (f" (after {' and '.join(filters)})" if filters else "")
        + f" with lsvcmm {view.results.run['versions']['lsvcmm']}.",
        f"Features were summed to the rank of {settings['rank']}." if settings["rank"] else "",
        f"Of {len(view.results.features):,} features, {len(view.features):,} were analysed"
        + (
            f", being present in at least {settings['min-prevalence'] * 100:g}% of samples."
            if settings["min-prevalence"]
            else "."
        ),
        scale,
    ]


def _model(view: View) -> list[str]:
    settings = view.settings
    references = ", ".join(f"{name} = {level}" for name, level in view.design["references"].items())
    given = {
        key: settings[key] if isinstance(settings[key], list) else [settings[key]]
        for key in ("bandwidth", "lambda", "anchor", "variance-ratio", "rho")
    }
    fixed = [
        f"{key.replace('-', ' ')} = {values[0]:g}"
        for key, values in given.items()
        if len(values) == 1 and values[0] is not None
    ]
    tuned = [
        name for name, key in (("bandwidth", "bandwidth"), ("penalty strength", "lambda")) if len(settings[key]) != 1
    ]
    extras = {"Constant effects": "constant", "Precision weights": "weights", "Offset": "offset"}
    return [
        f"Each was fitted with a locally sparse varying coefficient mixed model (Fontaine et al. 2025), with the "
        f"formula {settings['formula'].strip()}" + (f" (references: {references})" if references else "") + ",",
        f"effects at {len(view.grid)} values of {view.time_label}, a {settings['kernel']} kernel,",
        f"{_COVARIANCES[settings['covariance']]} working covariance within {settings['subject']}"
        + " (refitted to convergence)" * settings["refit-covariance"]
        + f", and {_PENALTIES[settings['penalty']]} penalty (α = {settings['alpha']:g}"
        + f", γ = {settings['gamma']:g}" * (settings["penalty"] == "lasso")
        + ", intercept included" * settings["penalize-intercept"]
        + ").",
        *(f"{name}: {settings[key]}." for name, key in extras.items() if settings[key]),
        f"We fixed {', '.join(fixed)}." if fixed else "",
        f"{settings['criterion'].upper()} chose each feature's {' and '.join(tuned)}." if tuned else "",
    ]


def _inference(view: View) -> list[str]:
    settings = view.settings
    if settings["inference"] == "none":
        return ["No tests or bands were computed."]
    level, most = (
        f"{settings['level'] * 100:g}%",
        view.results.pvalues["resamples"].fillna(0).to_numpy(int).max(initial=0),
    )
    if settings["inference"] == "bootstrap":
        method = f"Simultaneous {level} bands and p-values came from {most:,} bootstrap resamples of subjects"
    else:
        method = (
            f"Simultaneous {level} bands were centred on the unpenalised, unsmoothed fit, with the larger of the "
            "jackknife and model standard errors. Each term was tested for an effect at any time by permuting "
            f"subjects (or flipping their signs, for a term that changes within subjects) up to {most:,} times"
        )
    return [
        f"{method} (seed {settings['seed']}).",
        f"Findings are features with a Benjamini-Hochberg q-value of at most {settings['fdr']:g} within a term, "
        "located at the times where the band excludes zero.",
    ]
