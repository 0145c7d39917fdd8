"""Responses, group level"""

from fpca_bids.derivatives.outputs import Output
from fpca_bids.grouplevel import outputs as shared

EIGENFUNCTIONS = Output(
    "desc-response_eigenfunctions",
    "table",
    "The common eigenfunctions: those of the mean of the subjects' covariances of shapes. The "
    "maps of tests have a volume for each.",
    columns={"time": "Seconds after an event.", "response_*": "An eigenfunction of unit norm."},
)
RESPONSES = Output(
    "desc-response_responses",
    "table",
    "Each group's mean curve at the three strongest peaks of each test, without adjustment for "
    "covariates.",
    columns={
        "peak": "Its name in the table of peaks.",
        "group": "A group, a half of a tested measurement, or a side of --paired.",
        "n_subjects": "People in it.",
        "time": "Seconds after an event.",
        "mean": "The mean of their curves.",
        "lower": "Lower limit of its 95% confidence interval, for this time on its own.",
        "upper": "Upper limit.",
    },
)
SHAPES = Output(
    "desc-response_shapes",
    "table",
    "The height, latency and width of those mean curves, and their differences, with 95% "
    "confidence intervals from the jackknife. The peaks were chosen on the same data.",
    columns={
        "peak": "Its name in the table of peaks.",
        "group": "As in the table of responses, or the difference that is taken.",
        "is_difference": "1 for a difference, else 0.",
        "height": "The mean curve's value furthest from zero.",
        "latency": "Seconds to it; n/a where the height is within three standard errors of zero.",
        "width": "Full width at half of the height, in seconds; n/a likewise.",
        "*_margin": "Half the width of the confidence interval.",
    },
)
EFFECT_MAP = shared.with_desc(shared.EFFECT_MAP, "response")
T_MAP = shared.with_desc(shared.T_MAP, "response")
PFWE_MAP = shared.with_desc(shared.PFWE_MAP, "response")
TFCE_MAP = shared.with_desc(shared.TFCE_MAP, "response")
