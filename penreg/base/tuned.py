"""What results have if a rule chose their `lam`."""

import pandas as pd

from penreg.errors import NotAvailableError
from penreg.tuning.choice import Selection
from penreg.tuning.cross_validation import CrossValidation


class Tuned:
    """Results of one place on a path."""

    _selection: Selection

    @property
    def cv(self) -> CrossValidation:
        """The cross-validation that chose `lam`."""
        if self._selection.cv is None:
            raise NotAvailableError("This fit was not cross-validated. Use model.fit(lam='cv').")
        return self._selection.cv

    @property
    def criterion(self) -> pd.Series:
        """The information criterion that chose `lam`, along the path."""
        if self._selection.criterion is None:
            raise NotAvailableError("No information criterion chose lam. Use model.fit(lam='bic').")
        return self._selection.criterion
