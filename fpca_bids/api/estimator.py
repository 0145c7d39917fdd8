"""What our scikit-learn transformers share."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.decompositions.components import check_n_components


class Decomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A transformer whose samples are `mean_ + scores @ components_`."""

    n_components: int
    n_components_: int
    components_: np.ndarray
    mean_: np.ndarray

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Rebuild samples (samples, features) from their scores (samples, components)."""
        check_is_fitted(self)
        scores = check_array(X)
        if scores.shape[1] != self.n_components_:
            raise DataError(
                f"A sample has {scores.shape[1]} scores for {self.n_components_} components.",
                "Pass what transform returned.",
            )
        return self.mean_ + scores @ self.components_

    @property
    def _n_features_out(self) -> int:
        """For the names of the output's columns."""
        return self.n_components_

    def _count(self, most: int) -> int:
        """The number of components to fit, with a warning if the data hold fewer than asked."""
        check_n_components(self.n_components)
        if most < self.n_components:
            message = f"These data hold only {most} components, not {self.n_components}."
            warnings.warn(message, stacklevel=3)
        return min(most, self.n_components)
