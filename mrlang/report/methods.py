"""A methods paragraph to paste into a report. Every sentence comes from what was stated and fitted."""

from __future__ import annotations

import re
from statistics import NormalDist
from typing import Any

from mrlang.analysis.record import Record
from mrlang.errors import counted
from mrlang.report import troubles, wording
from mrlang.report.labels import Labels, joined, lowered, noun, spaced
from mrlang.report.priors import law_name, sum_in_words

_NUTS = (
    "Hoffman, M. D. and Gelman, A. 2014. The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte "
    "Carlo. Journal of Machine Learning Research 15: 1593-1623."
)
_R_HAT = (
    "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. 2021. Rank-normalization, folding, and "
    "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16: 667-718."
)
_CHAPMAN = (
    "Chapman, D. G. 1951. Some properties of the hypergeometric distribution with applications to zoological sample "
    "censuses. University of California Publications in Statistics 1: 131-160."
)
# Of these it is worth saying that they do not vary.
_RATES = ("efficiency", "survival", "capture", "detection")
# These notes say how the model was changed to suit the data.
_METHOD_NOTES = ("pinned-capture", "merged-strata")
_AUTHOR = re.compile(r"(?:, | and |, and )?([^\s,.]+(?: [^\s,.]+)?), (?:[^\W\d_]\.[ -]?)*[^\W\d_]\.")


def in_text(reference: str) -> str:
    """`Bonner and Schwarz 2011`, from a reference that begins `Bonner, S. J. and Schwarz, C. J. 2011.`"""
    names, end = [], 0
    while found := _AUTHOR.match(reference, end):
        names.append(found[1])
        end = found.end()
    year = re.search(r"\b(?:1[89]|20)\d\d[a-z]?\b", reference[: end + 8] if names else reference)
    # In any other style, the authors are whatever comes before the year.
    authors = joined(names) if len(names) < 3 else f"{names[0]} et al."
    authors = authors or reference[: year.start() if year else None].strip(" (,.")
    return f"{authors} {year[0] if year else 'n.d.'}"


def _stated(record: Record, word: str) -> list[str]:
    """Lines such as `# Assumes: ...`, from the study itself first, and then from the models that it uses."""
    texts = {record.source.file: record.source.text, **record.source.imports}.values()
    return [line.strip() for text in texts for line in re.findall(rf"^# {word}: (.+)", text, re.M)]


def assumptions(record: Record) -> str:
    return next(iter(_stated(record, "Assumes")), "")


def is_adapted(record: Record) -> bool:
    """Whether the study changes the model that it uses, and so perhaps what that assumes."""
    return bool(record.about.get("given")) or any(prior["origin"] == "study" for prior in record.about["priors"])


def references(record: Record) -> list[str]:
    method, found = record.summary["method"], list(record.about["citations"])
    if method == "classical" and "Chapman" in record.about["estimator"]:
        # The model's own sources are about its Bayesian form.
        return [_CHAPMAN]
    return sorted({*found, *([_NUTS, _R_HAT] if method == "nuts" else [])})


def _opening(record: Record) -> str:
    about, method = record.about, record.summary["method"]
    sources = ", ".join(in_text(x) for x in references(record) if x not in (_NUTS, _R_HAT))
    start = f"We estimated {wording.estimated(record)} in mrlang {about['versions']['mrlang']}"
    if method == "classical":
        return f"{start}, by {about['estimator']}{f' ({sources})' if sources else ''}."
    model = "a model fitted by maximum likelihood" if method == "ml" else "a Bayesian model"
    return f"{start}, with {model}{f' (after {sources})' if sources else ''}."


def _observations(record: Record) -> list[str]:
    if record.summary["method"] == "classical":
        facts = re.findall(r"Read from .*?: (.*?)\.(?= Read from | Left out |$)", wording.what_was_read(record))
        return [f"The data were: {'; '.join(facts)}."] if facts else []
    # The arguments of an `observe` line's law are for the study file.
    return [
        re.sub(r" as `(\w+)\(.*\)`\.$", lambda x: f" as {law_name(x[1])}.", s) for s in record.about["observations"]
    ]


def _structure(record: Record) -> list[str]:
    """How each whole quantity varies. The priors of their parts are left to the table of priors."""
    priors, labels, sentences, others = record.about["priors"], Labels(record), [], []
    for prior in priors:
        name, subject = prior["name"], labels.parameter(prior["name"], in_sentence=True)
        # A library prior's `rate` is the value that it gives to its slot.
        if "terms" in prior and prior["origin"] == "library" and name.endswith(".rate") and name.count(".") == 3:
            name = name.rsplit(".", 2)[0]
            subject = labels.parameter(name, in_sentence=True)
        if "terms" in prior and labels.is_whole(name):
            scale = f", on the {prior['link']} scale," if prior["link"] else ""
            sentences.append(f"{subject} was modelled{scale} as {sum_in_words(prior)}.")
        elif "law" in prior and labels.is_whole(name):
            slopes = [p["covariate"] for p in priors if "covariate" in p and p["name"].rpartition(".")[0] == name]
            effects = [f"depended on {joined(list(map(spaced, slopes)))} through a logit link"] * bool(slopes)
            if how := ", and ".join(filter(None, [_variation(prior, record), *effects])):
                sentences.append(f"{subject} {how}.")
            else:
                others.append(lowered(subject))
    return sentences + [f"The model also estimated {joined(others)}."] * bool(others)


def _variation(prior: dict[str, Any], record: Record) -> str:
    """Empty where there is nothing to say but that it was estimated."""
    law, strata = prior["law"], joined(list(map(noun, prior.get("by", []))))
    if law["name"] == "dirichlet":
        return f"was estimated by {strata}" if strata else ""
    if "by" not in prior:
        return "" if record.summary["method"] == "ml" else f"had a {law_name(law['name'])} prior"
    if strata and law["is_estimated"]:
        return f"varied by {strata}, following a {law_name(law['name'])} distribution whose parameters were estimated"
    if strata:
        return f"was estimated for each {strata}"
    last = prior["name"].rpartition(".")[2]
    return "was the same in every stratum" if last in _RATES else ""


def _settings(record: Record) -> list[str]:
    given = [f"{name} = {record.about['settings'][name]}" for name in record.about.get("given", [])]
    if given:
        return [f"We set {joined(given)}."]
    stated = assumptions(record)
    return [f"The model assumes that {stated}"] if stated and not is_adapted(record) else []


def _fitting(record: Record) -> list[str]:
    summary, d = record.summary, record.summary["diagnostics"]
    level = f"{100 * record.level:g}%"
    reported = f"We report posterior medians and central {level} credible intervals."
    if summary["method"] == "classical":
        z = NormalDist().inv_cdf((1 + record.level) / 2)
        return [f"The {level} intervals are the estimate plus and minus {z:.2f} standard errors."]
    if summary["method"] == "ml":
        effects = summary["likelihood"]["random_effects"]
        integrated = ["Random effects were integrated out by Laplace's method."] * bool(effects)
        intervals = f"The {level} confidence intervals are normal on each result's link scale."
        return [*integrated, wording.how(record).replace(" is ", " was "), intervals]
    if summary["method"] == "svi":
        return [f"The posterior was only approximated, by variational inference (seed {summary['seed']}).", reported]
    sampled = (
        f"We sampled the posterior with the No-U-Turn sampler ({in_text(_NUTS)}), in {counted(d['chains'], 'chain')} "
        f"of {d['draws']:,} draws after {d['warmup']:,} of warm-up (seed {summary['seed']})."
    )
    if d["max_rhat"] is None:
        return [sampled, reported]
    mixed = (
        f"The largest R-hat was {d['max_rhat']:.3f}, the smallest effective sample size was {d['min_ess']:,.0f} "
        f"({in_text(_R_HAT)}), and {counted(d['divergences'], 'draw') if d['divergences'] else 'no draw'} diverged."
    )
    return [sampled, mixed, reported]


def _checking(record: Record) -> list[str]:
    checks = [c for c in record.summary["checks"] if c["kind"] == "posterior"]
    values = [f"{c['p']:.2f} for {c['name']}" for c in checks]
    start = "checks gave Bayesian p-values" if len(checks) > 1 else "checking gave a Bayesian p-value"
    sentences = [f"Posterior predictive {start} of {joined(values)}."] * bool(checks)
    if failed := [c["name"] for c in checks if not c["passed"]]:
        sentences.append(f"The model did not fit these well: {joined(failed)}.")
    return sentences + ["This fit failed mrlang's checks, and its figures are not reliable."] * (not record.reliable)


def paragraph(record: Record) -> str:
    model = [] if record.summary["method"] == "classical" else [*_stated(record, "Methods"), *_structure(record)]
    model = [*troubles.for_methods(record), *model]
    model += [w["message"] for w in record.summary["warnings"] if w["code"] in _METHOD_NOTES and w["level"] == "note"]
    parts = (
        _observations(record),
        model,
        _settings(record),
        _fitting(record),
        troubles.tested(record),
        _checking(record),
    )
    return " ".join([_opening(record), *(sentence for part in parts for sentence in part)]).replace("`", "")
