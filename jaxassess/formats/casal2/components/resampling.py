"""Future year classes as Casal2 resamples them."""

import numpy as np

from ....advice import ResampledRecruitment
from ....biology import YearClasses


class Casal2Resampling(ResampledRecruitment):
    """Every year from `first_year` to `last_year` is drawn on, whether its year class is estimated or held."""

    def _pool(self, variation: tuple[YearClasses, ...], model_years: range) -> np.ndarray:
        return np.array(model_years)
