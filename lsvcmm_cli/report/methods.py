"""A paragraph for a paper's methods, from the record of a run."""

from lsvcmm_cli.errors import counted
from lsvcmm_cli.options.plan import (
    CLR,
    LOAD,
    NAMED,
    STABLE,
    TOTAL,
    Method,
)
from lsvcmm_cli.report.community import DISTANCES, DIVERSITIES
from lsvcmm_cli.report.reference import curves_against
from lsvcmm_cli.report.view import View
from lsvcmm_cli.study.samples.replicates import COMBINED

_PENALTIES = {"lasso": "an adaptive sparse group lasso", "scad": "a one-step SCAD", "mcp": "a one-step MCP"}
_COVARIANCES = {"compound-symmetry": "compound symmetry", "ar1": "AR(1)", "independent": "independent"}
_UNIFRAC_SOURCES = {"unweighted-unifrac": "Lozupone and Knight 2005", "weighted-unifrac": "Lozupone et al. 2007"}


def methods_paragraph(view: View) -> str:
    parts = _data, _model, _design, _reference, _inference, _within, _findings, _ranks, _community, _warned_of
    return " ".join(sentence for part in parts for sentence in part(view) if sentence)


def _data(view: View) -> list[str]:
    plan, design, filters = view.plan.design, view.design, view.plan.filters
    rules = [*(f"keeping {rule}" for rule in plan.keep), *(f"dropping {rule}" for rule in plan.drop)]
    if (filters.min_depth or 0) > 1:
        rules.append(f"requiring {filters.min_depth:g} reads")
    runs = sum(role.startswith("table") for role in view.record.inputs)
    clades = view.results.clades
    pooled = int((view.results.samples["reason"] == COMBINED).sum())
    return [
        f"We analysed {design.samples:,} samples from {design.subjects:,} subjects"
        + (f" in {design.clusters:,} clusters ({plan.cluster})" if design.clusters else "")
        + (f" (after {' and '.join(rules)})" if rules else "")
        + f" with lsvcmm {view.record.versions['lsvcmm']}.",
        (f"The tables of {runs} sequencing runs were joined by feature." if runs > 1 else ""),
        (
            f"Samples that shared a subject, a time and every term were pooled, which merged {pooled:,} into others."
            if pooled
            else ""
        ),
        (
            "Features that were richer in the blanks than in the samples were marked as likely contaminants, by a rule "
            "adapted from decontam (Davis et al. 2018), and were not removed for that."
            if view.results.upgraded("features")["contaminant"].notna().any()
            else ""
        ),
        f"Only features of {', '.join(filters.keep_features)} were used." if filters.keep_features else "",
        f"Any features of {', '.join(filters.drop_features)} were left out." if filters.drop_features else "",
        f"Features were summed to the rank of {filters.rank}." if filters.rank else "",
        f"Of {len(view.results.features) - len(clades):,} features, {len({*view.features} - {*clades}):,} were analysed"
        + (
            f", being present in at least {filters.min_prevalence * 100:g}% of samples."
            if filters.min_prevalence
            else "."
        ),
        f"Each sample's reads were taken from the column {plan.depth}." if plan.depth else "",
        f"Depth was unknown, so the least value ({design.read:.3g}) stood for one read." if design.read != 1 else "",
        *_response(view),
    ]


def _response(view: View) -> list[str]:
    scale, against = view.scale, curves_against(view.record)
    is_typical, as_given = scale.centres_on_typical, scale.is_as_given
    if view.scale.fits_counts:
        size = "size, as measured by the typical (modal) taxon," if is_typical else "total"
        size = f"size, as measured by {against}," if against else size
        return [
            "The values were modelled directly, with a log link and Tweedie variance of power "
            f"{view.plan.curves.power:g}"
            + ("." if as_given else f", and with the log of each sample's {size} as offset.")
        ]
    if as_given:
        return ["Values were analysed as given."]
    if scale.are_intensities:
        return ["Intensities were logged, with values below detection set to half of the feature's least."]
    pseudocount = f"pseudocount {scale.pseudocount:g}"
    if is_typical or against:
        against = against or "the typical (modal) taxon"
        logs = f"For the curves, abundances were expressed as natural log-ratios to {against} ({pseudocount})."
    else:
        over = "all features" if scale.centres_over_all else "those features"
        logs = f"For the curves, abundances were transformed to centred log-ratios over {over} "
        logs += f"(Aitchison 1986; natural log, {pseudocount})."
    equalized = (
        "To equalise sequencing depth, each log count was first replaced by its expectation had the sample been "
        "thinned to a common depth, with no random draws."
    )
    return [logs, equalized if view.design.equalized else ""]


def _model(view: View) -> list[str]:
    plan, curves = view.plan.design, view.plan.curves
    references = ", ".join(f"{name} = {level}" for name, level in view.design.references.items())
    given = {
        "bandwidth": curves.bandwidth[0] if len(curves.bandwidth) == 1 else None,
        "lambda": curves.lambda_[0] if len(curves.lambda_) == 1 else None,
        "anchor": curves.anchor,
        "variance ratio": curves.variance_ratio,
        "rho": curves.rho,
    }
    fixed = [f"{name} = {value:g}" for name, value in given.items() if value is not None]
    tuned = [name for name, key in (("bandwidth", "bandwidth"), ("penalty strength", "lambda")) if given[key] is None]
    extras = {
        "Constant effects": plan.constant,
        "Adjusted for, and not tested": plan.adjust,
        "Precision weights": plan.weights,
        "Offset": plan.offset,
    }
    baseline = next((effect.meaning.baseline for effect in view.design.effects if effect.is_change), None)
    return [
        f"Each was fitted with a locally sparse varying coefficient mixed model (Fontaine et al. 2026), with the "
        f"formula {plan.formula.strip()}" + (f" (references: {references})" if references else "") + ",",
        f"effects at {len(view.grid)} values of {view.time_label}, a {curves.kernel} kernel,",
        f"{_COVARIANCES[curves.covariance]} working covariance within {plan.subject}"
        + (" (refitted to convergence)" if curves.refit_covariance else "")
        + f", and {_PENALTIES[curves.penalty]} penalty (α = {curves.alpha:g}"
        + (f", γ = {curves.gamma:g}" if curves.penalty == "lasso" else "")
        + (", intercept included" if curves.penalize_intercept else "")
        + ").",
        *(f"{name}: {value}." for name, value in extras.items() if value),
        *(f"Every pair of levels of {name} was compared." for name in plan.pairwise),
        *(f"The contrast {contrast} was also estimated." for contrast in plan.contrast),
        f"We fixed {', '.join(fixed)}." if fixed else "",
        f"{curves.criterion.upper()} chose each feature's {' and '.join(tuned)}." if tuned else "",
        f"Each curve's {baseline.words} was also estimated." if baseline else "",
    ]


def _design(view: View) -> list[str]:
    plan, sentences = view.plan.design, []
    if plan.event:
        sentences.append(f"Time was counted from each subject's {plan.event}, and subjects with none were left out.")
    if plan.period:
        sentences.append(
            f"The study was a cross-over. Time was counted within each period ({plan.period}), which had its own "
            "baseline and its own mean course; no carry-over into that course was assumed."
        )
    if plan.randomized:
        sentences.append(
            f"The levels of {plan.randomized} were randomised, so their change was adjusted for the baseline (Vickers "
            "and Altman 2001)."
        )
    if view.design.during:
        sentences.append(
            f"Tests and sizes used only the samples of {view.summary.time_words(*view.design.during)}, and for a "
            "change those of the baseline. That span was specified, and no other window was searched."
        )
    if screened := {factor for effect in view.design.effects if effect.screened for factor in effect.meaning.factors}:
        lag = f", as measured {counted(abs(plan.lag), 'visit')} {'after' if plan.lag > 0 else 'before'} the sample"
        sentences.append(
            f"Each of {counted(len(screened), 'measurement')} ({', '.join(plan.screen)}){lag if plan.lag else ''} was "
            "added to the model in turn as a constant effect, on the samples that had it. Their q-values were taken "
            "over all features and measurements together."
        )
    if untested := [effect.comparison for effect in view.design.effects if effect.is_change and not effect.tested]:
        sentences.append(f"Too few times were sampled to test: {'; '.join(untested)}.")
    return sentences


def _ranks(view: View) -> list[str]:
    if not (clades := len({*view.features} & {*view.results.clades})):
        return []
    return [
        f"The taxonomy's {counted(clades, 'clade')} were tested as the features were, with the features' size factors.",
        "A clade was reported in place of its members where they moved together (after Huang et al. 2021), and "
        "q-values were taken over all ranks so as to hold among the reported findings (Katsevich et al. 2023).",
    ]


def _warned_of(view: View) -> list[str]:
    sentences = {
        "failed-samples": "Samples whose sequencing had failed were left out of the community's measures.",
        "not-in-tree": "Features that the tree lacked were left out of Faith's diversity and UniFrac.",
        "unused-cluster": "Subjects were treated as independent, although they appear to share cages or the like.",
        "forgotten-batch": "A column of the sample sheet that goes with a tested term was not adjusted for.",
        "run-confounded": "The sequencing run goes with a tested term, and was not adjusted for.",
    }
    return [sentence for code, sentence in sentences.items() if code in view.results.warning_codes]


def _reference(view: View) -> list[str]:
    reference = view.record.reference
    if not view.plan.inference.has_tests or reference.kind is None or reference.kind == CLR:
        return []
    against = {
        STABLE: f"the stable taxa, chosen for each term as the two thirds of the {reference.candidates:,} most "
        "prevalent features with the least evidence of an effect (after Brill et al. 2022)",
        TOTAL: "the sample's total",
        NAMED: f"the reads of {view.scale.standards}",
        LOAD: f"the sample's total{' without the dropped features' if view.scale.load_of == 'kept' else ''} over its "
        "load, which makes changes absolute",
    }
    return [
        f"For tests and fold changes, each count was divided by a size factor from {against[reference.kind]}.",
        (
            "At each time, the compared groups were first thinned, in expectation, to equal size factors."
            if view.scale.equalizes
            else ""
        ),
        *_adjustment(view),
    ]


def _adjustment(view: View) -> list[str]:
    if not (terms := view.record.adjusted) or not view.plan.inference.pools:
        return []
    return [
        f"For {_terms(view, terms)}, each feature was also thinned by its estimated effects of the other terms that "
        "could be mistaken for the tested one, which for a change include the groups' standing difference."
    ]


def _within(view: View) -> list[str]:
    return [
        f"The effects of {_terms(view, terms)} were tested and sized within {level}, not between them (Mundlak 1978)."
        for level, terms in view.record.within.items()
    ]


def _inference(view: View) -> list[str]:
    plan, unit = view.plan.inference, _unit(view)
    if not plan.has_tests:
        return ["No tests or bands were computed."]
    bands, seed = f"Simultaneous {plan.level * 100:g}% bands", f"(seed {plan.seed})"
    tests = view.results.upgraded("pvalues")
    below_floor = (tests["method"] == "moderated") & plan.permutes
    most = tests["resamples"][~below_floor].fillna(0).to_numpy(int).max(initial=0)
    if plan.method is Method.BOOTSTRAP:
        return [
            f"{bands} and p-values came from {most:,} bootstrap resamples of {unit}s {seed}.",
            (
                "A factor's joint test was Bonferroni's, over its terms."
                if any(term.about.joint for term in view.terms)
                else ""
            ),
        ]
    resamples = _resamples(view)
    sentences = [
        "Tests and bands are lsvcmm's own, in place of the model's published bootstrap.",
        f"{bands} were centred on the unpenalised, unsmoothed fit, with the larger of the leave-one-{unit}-out "
        f"jackknife{' (plus Poisson)' if view.scale.fits_counts else ''} and model standard errors.",
    ]
    if plan.method is Method.MODERATED:
        takes_largest = not plan.pools or view.record.methods.tests_curves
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
    if view.record.methods.families:
        return [*sentences, *_statistic(view), *_routes(view, most)]
    return [
        *sentences,
        *_statistic(view),
        f"P-values came from {resamples}, up to {most:,} times (Besag and Clifford 1991; seed {plan.seed}).",
        (
            "Where a small group varied more than the rest, the larger of that and a sign-flip p-value was taken."
            if view.plan.inference.has_more_channels and bool(view.record.unequal_groups)
            else ""
        ),
        (
            "Where the observed labelling was the most extreme of all or next to it, and they were too few for a "
            "lone finding, a moderated statistic (Smyth 2004) was judged against those of all features under the other "
            "permutations, and the smaller p-value was taken. That assumes that the features share one null "
            "distribution."
            if below_floor.any()
            else ""
        ),
    ]


def _routes(view: View, most: int) -> list[str]:
    """Each route that some p-value took, as `method` in pvalues.tsv names them."""
    tests, flipped = view.results.pvalues, view.record.resampling.get("flips", [])
    counts = tests["method"][~tests["term"].isin([*flipped, *view.summary.repeats])].value_counts()
    if view.record.unequal_groups and view.plan.inference.has_more_channels:
        counts["sign-flip"] = counts.get("sign-flip", 0)
    if view.record.below_floor:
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
        f"{view.plan.inference.seed}).",
        *(text.format(counted(counts[route], "test")) + "." for route, text in exceptions.items() if route in counts),
    ]


def _resamples(view: View) -> str:
    flipping = f"flipping the signs of the {_unit(view)}s' scores"
    if schemes := view.record.resampling:
        words = {
            "flips": flipping,
            "units": f"permuting {_unit(view)}s",
            "inside": "permuting subjects within clusters",
        }
        terms = {
            scheme: (f" (for {_terms(view, names)})" if len(schemes) > 1 else "") for scheme, names in schemes.items()
        }
        return " or ".join(words[scheme] + listed for scheme, listed in terms.items())
    # The record does not say which each term took.
    if not _has_terms(view):
        return flipping
    permuted = "subjects"
    if view.design.clusters:
        permuted = "whole clusters, or subjects within clusters for a term that varies inside them"
    return f"permuting {permuted} (or {flipping}, where they could not be exchanged)"


def _statistic(view: View) -> list[str]:
    if view.design.during:
        return ["Each term was tested with a score test over that span.", *_channels(view)]
    start = "Each term was tested for an effect at any time with"
    if not view.plan.inference.has_more_channels:
        return [f"{start} score statistics at several scales of time, separately for each feature."]
    return [
        f"{start} a pooled score test, which combines windows of time with {_window_weights(view)}.",
        *_channels(view),
    ]


def _channels(view: View) -> list[str]:
    is_clr = view.results.compared_with == CLR
    responses = "for the counts, for their log-ratios" if view.scale.fits_counts and is_clr else "for the log-ratios"
    present = (
        f"Each window was scored {responses}, and for the log abundance in the samples that held the feature"
        + (
            f" (the {'last two' if view.scale.fits_counts else 'latter also'} at a common depth)"
            if view.design.equalized and is_clr
            else ""
        )
        + "."
    )
    sentences = [present] if view.scale.is_compositional else []
    if terms := view.record.presence:
        sentences.append(f"For {_terms(view, terms)}, the feature's presence over all of time was scored as well.")
    return sentences


def _window_weights(view: View) -> str:
    learnt, even = "weights learnt from the other features", view.record.even_weights
    if view.record.methods.window_weights == "learnt":
        return learnt
    if view.record.methods.window_weights == "lasting":
        fixed = "a further weight on all of time for any difference that is not a change"
        if len(even) == sum(effect.tested for effect in view.design.effects):
            return f"even weights, and {fixed}"
        return f"{learnt}, starting from even ones and {fixed}" + (
            f" (none were learnt for {_terms(view, even)})" if even else ""
        )
    if len(even) == sum(effect.tested for effect in view.design.effects):
        return "even weights"
    return f"{learnt} and mixed equally with even ones" + (
        f" (even ones alone for {_terms(view, even)})" if even else ""
    )


def _findings(view: View) -> list[str]:
    plan, unit = view.plan.inference, _unit(view)
    if not plan.has_tests:
        return []
    start = f"Findings are features with a q-value (Benjamini and Hochberg 1995) of at most {plan.fdr:g} in a term"
    if view.record.methods.families and _shares_families(view):
        start = (
            f"Findings are tests with a q-value (Benjamini and Hochberg 1995) of at most {plan.fdr:g}. The "
            "q-values were taken over all features in each family of comparisons: a term's levels and pairs, their "
            "changes, the groups' own changes, and each joint test or contrast"
        )
    if not view.summary.has_sizes:
        return [f"{start}, located at the times where the band excludes zero."]
    if view.record.methods.sizes == "inverted":
        size = "fold change" if view.summary.gives_ratios else "mean difference"
        allowance = "" if view.design.during else " and an allowance for the choice of window"
        return [
            f"{start}.",
            "A finding's window is that span."
            if view.design.during
            else "A finding's window spans the times likely to be affected, under a posterior over all windows; a "
            "further window was added where the direction turned.",
            (
                "Where no window differed from the baseline, a change was described between the two stretches of time "
                "that differed most clearly."
                if any(finding.has_own_words for finding in view.summary.findings)
                else ""
            ),
            f"Its {size} and {plan.level * 100:g}% interval came from inverting the window's score statistic "
            "(Hodges and Lehmann 1963), "
            f"with a sandwich variance over {_sized_units(view)}{allowance}.",
            (
                "Where a feature was absent from many samples, the difference in the share of samples that held it is "
                "given instead, with its fold change in those samples."
                if view.summary.tells_presence
                else ""
            ),
        ]
    if view.summary.gives_ratios:
        offset = (
            ", with each sample's size, as measured by the typical taxon, as offset"
            if view.scale.is_compositional
            else ""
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
        f"score and Wald statistics and {'the learnt' if view.plan.inference.has_more_channels else 'equal'} "
        "weights; a further window was added where the direction turned.",
        size,
        f"The {plan.level * 100:g}% interval used the leave-one-{unit}-out jackknife"
        + (" plus the Poisson variance" if view.summary.gives_ratios else "")
        + ", widened for the choice of window.",
    ]


def _community(view: View) -> list[str]:
    record, measured = view.record.community, view.results.diversity
    if record is None or measured is None or view.results.community is None:
        return []
    diversities = [words for name, words in DIVERSITIES.items() if measured[name].notna().any()]
    *distances, last = (DISTANCES[name] for name in record.explained)
    has_load = view.results.upgraded("diversity")["load"].notna().any() and not view.results.community.empty
    sources = [source for name, source in _UNIFRAC_SOURCES.items() if name in record.explained]
    return [
        f"For the community, {', '.join(diversities)} and the {', '.join(distances)} and {last} distances"
        + (f" ({'; '.join(sources)})" if sources else "")
        + f" were computed from all {record.features:,} features"
        + (f", after one random draw of up to {record.depth:,} reads from each sample" if record.depth else "")
        + f", with principal coordinates from scikit-bio {record.scikit_bio}.",
        "Shannon's index is in natural logs." if measured["shannon"].notna().any() else "",
        "Faith's diversity (Faith 1992) includes the root." if measured["faith"].notna().any() else "",
        "Weighted UniFrac was not normalised." if "weighted-unifrac" in record.explained else "",
        "The log of the load was tested as a diversity is." if has_load else "",
        *(
            [
                "Each diversity was tested as a single feature, and each distance by the largest standardised pseudo-F "
                f"(after Anderson et al. 2017) over windows of time, by {_resamples(view)}. "
                "These p-values were not adjusted."
            ]
            if not view.results.community.empty
            else []
        ),
    ]


def _shares_families(view: View) -> bool:
    families = [effect.family for effect in view.design.effects if effect.tested and not effect.repeats]
    return len(set(families)) < len(families)


def _sized_units(view: View) -> str:
    inside, schemes = view.record.within.get("clusters", []), view.record.resampling
    if len(inside) == sum(map(len, schemes.values())):
        return "subjects"
    return f"{_unit(view)}s" + (" (over subjects, for a term within clusters)" if inside else "")


def _has_terms(view: View) -> bool:
    """Whether there is any label to permute."""
    return any(term.name not in ("Intercept", "change(Intercept)") for term in view.terms)


def _unit(view: View) -> str:
    return "cluster" if view.design.clusters else "subject"


def _terms(view: View, names: list[str]) -> str:
    """A screen's measurements are not listed one by one, where all of them are meant."""
    screened = {effect.name for effect in view.design.effects if effect.screened}
    if len(screened) > 1 and screened <= {*names}:
        names = [*(name for name in names if name not in screened), "the screened measurements"]
    return ", ".join(names)
