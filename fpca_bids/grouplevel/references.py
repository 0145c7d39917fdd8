"""The works that the methods paragraphs of group tests cite."""

REFERENCES = {
    "Freedman and Lane, 1983": (
        "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance "
        "levels. Journal of Business & Economic Statistics 1, 292–298."
    ),
    "Smith and Nichols, 2009": (
        "Smith SM, Nichols TE (2009). Threshold-free cluster enhancement: addressing problems of "
        "smoothing, threshold dependence and localisation in cluster inference. NeuroImage 44, "
        "83–98."
    ),
}
