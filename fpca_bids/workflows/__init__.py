"""Nipype graphs, one module per analysis, and running them."""

import os

# Nipype asks a server for its latest version unless these are set before it is imported.
os.environ["NO_ET"] = os.environ["NIPYPE_NO_ET"] = "1"
