"""The words at the head of a run's section: what was found, what is real, and what to try."""

from collections.abc import Iterator

import numpy as np

from fpca_bids.analyses.functional.charts import SavedFit
from fpca_bids.analyses.functional.method import verdicts
from fpca_bids.derivatives.records import Record
from fpca_bids.reporting.blocks import Column, Filled, Paragraph, Table
from fpca_bids.reporting.wording import counted, number

NOTABLE_R = 0.5
_MOSTLY = 0.8


def finding(fit: SavedFit, record: Record, noun: str) -> Iterator[Paragraph]:
    """State the variance explained, what follows the task or motion, and how much is real."""
    metrics, shares, summary = fit.metrics, fit.metrics["variance_ratio"], record.summary
    samples = counted(summary["Volumes"], "frame" if fit.kinetic else "volume")
    task = metrics["task_correlation"][fit.featured]
    if summary["Points"] == 1:
        text = f"There is one series ({samples}), and its fitted curve is the only component."
        if np.isfinite(task):
            text += f" It correlates {number(task)} with the canonical response to the events."
    else:
        text = (
            f"The curves of {summary['Points']:,} {noun} ({samples}) have {shares.sum():.1%} of "
            f"their variance in {counted(len(shares), 'component')}."
        )
        if np.isfinite(task):
            text += (
                f" The closest to the task is {fit.name} (r = {number(task)}, "
                f"{shares[fit.featured]:.1%} of the variance)."
            )
    yield Paragraph(" ".join([text, *_tally(fit)]), "finding")
    remarks = []
    if task < 0 and summary["Points"] > 1:
        remarks.append(
            f"{fit.name} mirrors the response, so {noun} that follow the task score lowest."
        )
    moving = metrics["component"][np.abs(metrics["motion_correlation"]) >= NOTABLE_R]
    if len(moving) and not fit.kinetic:
        remarks.append(f"Head motion shows in {', '.join(moving)} (|r| ≥ {NOTABLE_R}).")
    if remarks:
        yield Paragraph(" ".join(remarks))


def _tally(fit: SavedFit) -> Iterator[str]:
    """Say which components repeat. Results of release 0.1.0 have no verdicts."""
    if "verdict" not in fit.metrics:
        return
    real = fit.metrics["component"][np.isin(fit.metrics["verdict"], verdicts.REAL)]
    if len(real):
        yield f"What repeats in two halves of the data: {', '.join(real)}."
    elif verdicts.UNKNOWN in fit.metrics["verdict"]:
        yield "The data are too few to tell what is real from what is noise."
    else:
        yield "Nothing repeats in two halves of the data beyond chance."


def advice(fit: SavedFit, record: Record, images: bool) -> Iterator[Paragraph]:
    """Suggest the next command, where the result points to one that suits these data."""
    settings, judged = record.settings, set(fit.metrics.get("verdict", ()))
    several = record.summary["Points"] > 1
    if fit.kinetic:
        mean, first = np.nan_to_num([fit.arrays["mean_curve"], fit.courses[0]])
        like_mean = abs(mean @ first) > _MOSTLY * np.linalg.norm(mean) * np.linalg.norm(first)
        unscaled = settings["standardize"] == "none" and not settings.get("reference_region")
        if several and unscaled and like_mean:
            yield Paragraph(
                "The first component is mostly the level of uptake. To compare the curves' shapes, "
                "add --standardize mean. To compare scans with different doses, give a "
                "--reference-region.",
                "advice",
            )
        return
    if settings["rotation"] == "ica" and several and judged and judged.isdisjoint(verdicts.REAL):
        yield Paragraph(
            "ICA scatters a component whose map is broad, and its parts then fail to repeat. "
            "Compare with --rotation none.",
            "advice",
        )
    if record.suffix != "bold":
        return
    if verdicts.MOTION in judged and not settings["confounds"]:
        yield Paragraph("A component follows head motion. Try --confounds motion.", "advice")
    if judged and fit.events is not None and verdicts.TASK not in judged:
        text = "--analysis response estimates the response to the events directly."
        if several and settings["rotation"] == "none" and images:
            text = f"--rotation ica may gather it, if it is spread over several. {text}"
        yield Paragraph(f"No component was found to follow the task. {text}", "advice")


def verdict_table(fit: SavedFit) -> Iterator[Table]:
    """Tabulate each component's verdict and its reason, if they were saved."""
    metrics = fit.metrics
    if "verdict" not in metrics:
        return
    columns: list[Filled] = [
        (Column("Component"), metrics["component"]),
        (Column("Verdict"), [verdict.capitalize() for verdict in metrics["verdict"]]),
        (Column("Reproducibility"), metrics["reproducibility"]),
        (Column("Why"), metrics["reason"]),
    ]
    yield Table.of(
        "Which components are real",
        columns,
        "Reproducibility is how well a component comes back in two halves of the data; 1 is "
        "perfect. The bar is set so that pure noise passes it, with any component, in fewer than "
        "one run in twenty. A weak or one-off effect can fail it. An artefact can pass it.",
    )
