"""A paragraph for a paper's methods, from the record of a run."""

from lsvcmm_cli.errors import counted
from lsvcmm_cli.options.plan import (
    CLR,
    LOAD,
    NAMED,
    STABLE,
    TOTAL,
)
from lsvcmm_cli.report.community import DISTANCES, DIVERSITIES
from lsvcmm_cli.report.reference import curves_against
from lsvcmm_cli.report.view import View
from lsvcmm_cli.study.samples.replicates import COMBINED

_PENALTIES = {"lasso": "an adaptive sparse group lasso", "scad": "a one-step SCAD", "mcp": "a one-step MCP"}
_COVARIANCES = {"compound-symmetry": "compound symmetry", "ar1": "AR(1)", "independent": "independent"}
_UNIFRAC_SOURCES = {"unweighted-unifrac": "Lozupone and Knight 2005", "weighted-unifrac": "Lozupone et al. 2007"}


def methods_paragraph(view: View) -> str:
    parts = _data, _model, _reference, _inference, _within, _findings, _community
    return " ".join(sentence for part in parts for sentence in part(view) if sentence)


def _data(view: View) -> list[str]:
    settings, design = view.settings, view.design
    filters = [f"{verb} {rule}" for verb, key in (("keeping", "keep"), ("dropping", "drop")) for rule in settings[key]]
    filters += [f"requiring {settings['min-depth']:g} reads"] * (settings["min-depth"] > 1)
    runs = sum(role.startswith("table") for role in view.results.run["inputs"])
    pooled = int((view.results.samples["reason"] == COMBINED).sum())
    return [
        f"We analysed {design['samples']:,} samples from {design['subjects']:,} subjects"
        + (f" in {design['clusters']:,} clusters ({settings['cluster']})" if design.get("clusters") else "")
        + (f" (after {' and '.join(filters)})" if filters else "")
        + f" with lsvcmm {view.results.run['versions']['lsvcmm']}.",
        f"The tables of {runs} sequencing runs were joined by feature." * (runs > 1),
        f"Samples that shared a subject, a time and every term were pooled, which merged {pooled:,} into others."
        * bool(pooled),
        "Features that were richer in the blanks than in the samples were marked as likely contaminants (after Davis "
        "et al. 2018), and were not removed for that."
        * bool(view.results.features.reindex(columns=["contaminant"])["contaminant"].notna().any()),
        *(
            f"{start} {', '.join(settings[key])} were {verb}."
            for key, start, verb in (
                ("keep-features", "Only features of", "used"),
                ("drop-features", "Any features of", "left out"),
            )
            if settings.get(key)
        ),
        f"Features were summed to the rank of {settings['rank']}." if settings["rank"] else "",
        f"Of {len(view.results.features):,} features, {len(view.features):,} were analysed"
        + (
            f", being present in at least {settings['min-prevalence'] * 100:g}% of samples."
            if settings["min-prevalence"]
            else "."
        ),
        f"Each sample's reads were taken from the column {settings['depth']}." if settings.get("depth") else "",
        f"Depth was unknown, so the least value ({design.get('read', 1):.3g}) stood for one read."
        * (design.get("read", 1) != 1),
        *_response(view),
    ]


def _response(view: View) -> list[str]:
    settings = view.settings
    is_typical, as_given = settings["baseline"] == "typical", settings["transform"] == "none"
    against = curves_against(view.results.run)
    if view.fits_counts:
        size = "size, as measured by the typical (modal) taxon," if is_typical else "total"
        size = f"size, as measured by {against}," if against else size
        return [
            f"The values were modelled directly, with a log link and Tweedie variance of power {settings['power']:g}"
            + ("." if as_given else f", and with the log of each sample's {size} as offset.")
        ]
    if as_given:
        return ["Values were analysed as given."]
    if settings["transform"] == "log":
        return ["Intensities were logged, with values below detection set to half of the feature's least."]
    pseudocount = f"pseudocount {settings['pseudocount']:g}"
    if is_typical or against:
        against = against or "the typical (modal) taxon"
        scale = f"For the curves, abundances were expressed as natural log-ratios to {against} ({pseudocount})."
    else:
        over = "those features" if settings["clr-over"] == "kept" else "all features"
        scale = f"For the curves, abundances were transformed to centred log-ratios over {over} "
        scale += f"(Aitchison 1986; natural log, {pseudocount})."
    equalized = (
        "To equalise sequencing depth, each log count was first replaced by its expectation had the sample been "
        "thinned to a common depth, with no random draws."
    )
    return [scale, equalized * bool(view.design.get("equalized"))]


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
        f"Each was fitted with a locally sparse varying coefficient mixed model (Fontaine et al. 2026), with the "
        f"formula {settings['formula'].strip()}" + (f" (references: {references})" if references else "") + ",",
        f"effects at {len(view.grid)} values of {view.time_label}, a {settings['kernel']} kernel,",
        f"{_COVARIANCES[settings['covariance']]} working covariance within {settings['subject']}"
        + " (refitted to convergence)" * settings["refit-covariance"]
        + f", and {_PENALTIES[settings['penalty']]} penalty (α = {settings['alpha']:g}"
        + f", γ = {settings['gamma']:g}" * (settings["penalty"] == "lasso")
        + ", intercept included" * settings["penalize-intercept"]
        + ").",
        *(f"{name}: {settings[key]}." for name, key in extras.items() if settings[key]),
        *(f"Every pair of levels of {name} was compared." for name in settings["pairwise"]),
        *(f"The contrast {contrast} was also estimated." for contrast in settings["contrast"]),
        f"We fixed {', '.join(fixed)}." if fixed else "",
        f"{settings['criterion'].upper()} chose each feature's {' and '.join(tuned)}." if tuned else "",
        *(
            f"Each curve's {effect['comparison'].partition(', among ')[0]} was also estimated."
            for effect in view.design["effects"]
            if effect["name"] == "change(Intercept)" and effect.get("comparison", "").startswith("change since")
        ),
    ]


def _reference(view: View) -> list[str]:
    settings = view.settings
    if settings["inference"] == "none" or view.results.compared_with in (None, CLR):
        return []
    reference = view.results.run["reference"]
    against = {
        STABLE: f"the stable taxa, chosen for each term as the two thirds of the {reference['candidates']:,} most "
        "prevalent features with the least evidence of an effect (after Brill et al. 2022)",
        TOTAL: "the sample's total",
        NAMED: f"the reads of {settings['relative-to']}",
        LOAD: "the sample's total over its load, which makes changes absolute",
    }
    return [
        f"For tests and fold changes, each count was divided by a size factor from {against[reference['kind']]}.",
        "At each time, the compared groups were first thinned, in expectation, to equal size factors."
        * (settings["equalize-depth"] != "off"),
        *_adjustment(view),
    ]


def _adjustment(view: View) -> list[str]:
    if not (terms := view.results.run.get("adjusted")) or view.settings["test"] == "separate":
        return []
    return [
        f"For {', '.join(terms)}, each feature was also thinned by its estimated effects of the other terms that could "
        "be mistaken for the tested one, which for a change include the groups' standing difference."
    ]


def _within(view: View) -> list[str]:
    return [
        f"The effects of {', '.join(terms)} were tested and sized within {level}, not between them (Mundlak 1978)."
        for level, terms in view.results.run.get("within", {}).items()
    ]


def _inference(view: View) -> list[str]:
    settings, unit = view.settings, _unit(view)
    if settings["inference"] == "none":
        return ["No tests or bands were computed."]
    bands, seed = f"Simultaneous {settings['level'] * 100:g}% bands", f"(seed {settings['seed']})"
    tests = view.results.pvalues
    below_floor = (tests.reindex(columns=["method"])["method"] == "moderated") & (settings["inference"] == "calibrated")
    most = tests["resamples"][~below_floor].fillna(0).to_numpy(int).max(initial=0)
    if settings["inference"] == "bootstrap":
        return [
            f"{bands} and p-values came from {most:,} bootstrap resamples of {unit}s {seed}.",
            "A factor's joint test was Bonferroni's, over its terms." * any(term.about["joint"] for term in view.terms),
        ]
    resamples = _resamples(view)
    sentences = [
        "Tests and bands are lsvcmm's own, in place of the model's published bootstrap.",
        f"{bands} were centred on the unpenalised, unsmoothed fit, with the larger of the leave-one-{unit}-out "
        f"jackknife{' (plus Poisson)' * view.fits_counts} and model standard errors.",
    ]
    if settings["inference"] == "moderated":
        takes_largest = settings.get("test") == "separate" or not view.results.has_inverted_sizes
        statistic = (
            "its largest moderated F statistic" if takes_largest else "the sum of its moderated likelihood ratios"
        )
        return [
            *sentences,
            f"Each term was tested for an effect at any time by {statistic} over windows of "
            f"time, with the variance between {unit}s shrunk towards a value learnt from the features together "
            "(Smyth 2004).",
            f"It was judged against up to {most:,} such statistics, pooled over features and obtained by "
            f"{resamples} {seed}. This assumes that the features share one null distribution.",
        ]
    if view.results.has_families:
        return [*sentences, *_statistic(view), *_routes(view, most)]
    return [
        *sentences,
        *_statistic(view),
        f"P-values came from {resamples}, up to {most:,} times (Besag and Clifford 1991; seed {settings['seed']}).",
        "Where a small group varied more than the rest, the larger of that and a sign-flip p-value was taken."
        * (_is_pooled(view) and bool(view.results.run.get("unequal_groups", _has_terms(view)))),
        "Where the observed labelling was the most extreme of all or next to it, and they were too few for a lone "
        "finding, a moderated statistic (Smyth 2004) was judged against those of all features under the other "
        "permutations, and the smaller p-value was taken. That assumes that the features share one null distribution."
        * bool(below_floor.any()),
    ]


def _routes(view: View, most: int) -> list[str]:
    """Each route that some p-value took, as `method` in pvalues.tsv names them."""
    tests, flipped = view.results.pvalues, view.results.run["resampling"].get("flips", [])
    counts = tests["method"][~tests["term"].isin([*flipped, *view.summary.repeats])].value_counts()
    if view.results.run["unequal_groups"] and _is_pooled(view):
        counts["sign-flip"] = counts.get("sign-flip", 0)
    if view.results.run["below_floor"]:
        counts["moderated"] = counts.get("moderated", 0)
    exceptions = {
        "sign-flip": "Where a small group varied more than the rest, a sign-flip p-value was taken if it was the "
        "larger ({})",
        "welch": "Where the groups' spreads differed but their difference dwarfed both, the p-value was that of "
        "Welch's t test (Welch 1947), with Bonferroni's bound over the windows ({})",
        "moderated": "Where the observed labelling was the most extreme of all or next to it, and they were too few "
        "for a lone finding, a moderated statistic (Smyth 2004) was judged against those of all features under the "
        "other permutations, and the smaller p-value was taken ({}). That assumes that the features share one null "
        "distribution",
    }
    return [
        f"P-values came from {_resamples(view)}, up to {most:,} times (Besag and Clifford 1991; seed "
        f"{view.settings['seed']}).",
        *(text.format(counted(counts[route], "test")) + "." for route, text in exceptions.items() if route in counts),
    ]


def _resamples(view: View) -> str:
    flipping = f"flipping the signs of the {_unit(view)}s' scores"
    if schemes := view.results.run.get("resampling"):
        words = {
            "flips": flipping,
            "units": f"permuting {_unit(view)}s",
            "inside": "permuting subjects within clusters",
        }
        terms = {scheme: f" (for {', '.join(names)})" * (len(schemes) > 1) for scheme, names in schemes.items()}
        return " or ".join(words[scheme] + listed for scheme, listed in terms.items())
    # Older results do not say which each term took.
    if not _has_terms(view):
        return flipping
    permuted = "subjects"
    if view.design.get("clusters"):
        permuted = "whole clusters, or subjects within clusters for a term that varies inside them"
    return f"permuting {permuted} (or {flipping}, where they could not be exchanged)"


def _statistic(view: View) -> list[str]:
    start = "Each term was tested for an effect at any time with"
    if not _is_pooled(view):
        return [f"{start} score statistics at several scales of time, separately for each feature."]
    is_clr = view.results.compared_with == CLR
    responses = "for the counts, for their log-ratios" if view.fits_counts and is_clr else "for the log-ratios"
    present = (
        f"Each window was scored {responses}, and for the log abundance in the samples that held the feature"
        + f" (the {'last two' if view.fits_counts else 'latter also'} at a common depth)"
        * bool(view.design["equalized"] and is_clr)
        + "."
    )
    sentences = [f"{start} a pooled score test, which combines windows of time with {_window_weights(view)}."]
    if view.settings["transform"] == "clr":
        sentences.append(present)
    if terms := view.results.run.get("presence"):
        sentences.append(f"For {', '.join(terms)}, the feature's presence over all of time was scored as well.")
    return sentences


def _window_weights(view: View) -> str:
    learnt, even = "weights learnt from the other features", view.results.run.get("even_weights", [])
    if not view.results.has_inverted_sizes:
        return learnt
    if view.results.has_families:
        fixed = "a further weight on all of time for any difference that is not a change"
        if len(even) == sum(effect["tested"] for effect in view.design["effects"]):
            return f"even weights, and {fixed}"
        return f"{learnt}, starting from even ones and {fixed}" + (
            f" (none were learnt for {', '.join(even)})" if even else ""
        )
    if len(even) == sum(effect["tested"] for effect in view.design["effects"]):
        return "even weights"
    return f"{learnt} and mixed equally with even ones" + f" (even ones alone for {', '.join(even)})" * bool(even)


def _findings(view: View) -> list[str]:
    settings, unit = view.settings, _unit(view)
    if settings["inference"] == "none":
        return []
    start = (
        f"Findings are features with a q-value (Benjamini and Hochberg 1995) of at most {settings['fdr']:g} in a term"
    )
    if view.results.has_families and _shares_families(view):
        start = (
            f"Findings are tests with a q-value (Benjamini and Hochberg 1995) of at most {settings['fdr']:g}. The "
            "q-values were taken over all features in each family of comparisons: a term's levels and pairs, their "
            "changes, the groups' own changes, and each joint test or contrast"
        )
    if not view.summary.has_sizes:
        return [f"{start}, located at the times where the band excludes zero."]
    if view.results.has_inverted_sizes:
        size = "fold change" if view.summary.gives_ratios else "mean difference"
        return [
            f"{start}.",
            "A finding's window spans the times likely to be affected, under a posterior over all windows; a further "
            "window was added where the direction turned.",
            "Where no window differed from the baseline, a change was described between the two stretches of time "
            "that differed most clearly." * any(finding.has_own_words for finding in view.summary.findings),
            f"Its {size} and {settings['level'] * 100:g}% interval came from inverting the window's score statistic "
            "(Hodges and Lehmann 1963), "
            f"with a sandwich variance over {_sized_units(view)} and an allowance for the choice of window.",
            "Where a feature was absent from many samples, the difference in the share of samples that held it is "
            "given instead, with its fold change in those samples." * view.summary.tells_presence,
        ]
    if view.summary.gives_ratios:
        offset = ", with each sample's size, as measured by the typical taxon, as offset" * (
            settings["transform"] == "clr"
        )
        size = (
            "Its fold change came from a log-link quasi-likelihood fit of the model's terms to the untransformed "
            f"values in that window{offset}, and half a read added to each group."
        )
    else:
        size = "Its mean difference came from a least-squares fit of the model's terms to the values in that window."
    return [
        f"{start}.",
        "A finding's window spans the times likely to be affected, under a posterior over all windows from their "
        f"score and Wald statistics and {'the learnt' if _is_pooled(view) else 'equal'} weights; a further window was "
        "added where the direction turned.",
        size,
        f"The {settings['level'] * 100:g}% interval used the leave-one-{unit}-out jackknife"
        + " plus the Poisson variance" * view.summary.gives_ratios
        + ", widened for the choice of window.",
    ]


def _community(view: View) -> list[str]:
    if view.results.community is None or view.results.diversity is None:
        return []
    record, measured = view.results.run["community"], view.results.diversity
    diversities = [words for name, words in DIVERSITIES.items() if measured[name].notna().any()]
    *distances, last = (DISTANCES[name] for name in record["explained"])
    sources = [source for name, source in _UNIFRAC_SOURCES.items() if name in record["explained"]]
    return [
        f"For the community, {', '.join(diversities)} and the {', '.join(distances)} and {last} distances"
        + f" ({'; '.join(sources)})" * bool(sources)
        + f" were computed from all {record['features']:,} features"
        + (f", after one random draw of up to {record['depth']:,} reads from each sample" if record["depth"] else "")
        + f", with principal coordinates from scikit-bio {record['scikit-bio']}.",
        *[
            "Each diversity was tested as a single feature, and each distance by the largest standardised pseudo-F "
            f"(after Anderson et al. 2017) over windows of time, by {_resamples(view)}. "
            "These p-values were not adjusted."
        ]
        * (not view.results.community.empty),
    ]


def _shares_families(view: View) -> bool:
    families = [own["family"] for own in view.design["effects"] if own["tested"] and not own["repeats"]]
    return len(set(families)) < len(families)


def _sized_units(view: View) -> str:
    inside, schemes = view.results.run["within"].get("clusters", []), view.results.run["resampling"]
    if len(inside) == sum(map(len, schemes.values())):
        return "subjects"
    return f"{_unit(view)}s" + " (over subjects, for a term within clusters)" * bool(inside)


def _is_pooled(view: View) -> bool:
    """Format 1 knew only the separate test."""
    return bool(view.settings["inference"] in ("calibrated", "permutation") and view.settings.get("test") == "pooled")


def _has_terms(view: View) -> bool:
    """Whether there is any label to permute."""
    return any(term.name not in ("Intercept", "change(Intercept)") for term in view.terms)


def _unit(view: View) -> str:
    return "cluster" if view.design.get("clusters") else "subject"
