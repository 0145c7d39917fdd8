"""The works that the methods paragraphs of group tests cite."""

REFERENCES = {
    "Freedman and Lane, 1983": (
        "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance "
        "levels. Journal of Business & Economic Statistics 1, 292–298."
    ),
}
