"""What all results share: they can be saved."""

import os
from typing import Any

import pandas as pd

from penreg.checks import check_flag
from penreg.design.sparse import is_sparse


class Savable:
    """Results that `penreg.load` can read back."""

    def save(self, path: str | os.PathLike[str], *, rows: bool = False, **options: Any) -> None:
        """Write the results to one file, which `penreg.load` reads in this and every later release.

        The file holds the attributes, the default inference, the summary and what predictions
        need. It has no pickle, and replaces an old file only once it is whole.

        Parameters
        ----------
        path : str or path
            The file. By custom its name ends in ``.penreg``.
        rows : bool, default False
            Also save what there is for each training row: `fittedvalues`, `resid` and the like,
            and the data as `exog` and `endog`.
        **options
            The options of `summary`. ``inference=None`` spares the time that inference takes.
        """
        from penreg.base.contents import contents_of
        from penreg.saving import archive

        archive.write(path, contents_of(self, check_flag("rows", rows), options))

    def _training_data(self) -> dict[str, Any]:
        """Return the rows that were fitted, by the names under which they are saved."""
        design = getattr(self, "_design", None)
        if design is None or not len(design.index):
            raise ValueError("These results hold no training rows. Leave rows= out.")
        exog, response = design.matrix, design.response
        endog = pd.DataFrame(response.values, design.index, response.parts)
        if response.labels is not None:
            endog = endog.map(lambda code: response.labels[int(code)])
        return {
            "exog": exog if is_sparse(exog) else pd.DataFrame(exog, design.index, design.names),
            "endog": endog.squeeze(axis=1),
        }
