"""Which of a file's further ratings holds after an outage."""

import numpy as np
import pandas as pd

from pypsa_coopt.case.notes import Notes

NO_RATING = 1e10
"""Files write 0, or a number at least this large, for a rating that they do not give."""


def emergency_ratings(normal: pd.Series, ratings: pd.DataFrame, notes: Notes) -> pd.Series:
    """For each branch, the first of `ratings` that is given; NaN if none is. Notes use the columns' names.

    Many files fill these columns with the normal rating. That gives none, so `emergency_factor` applies.
    """
    ratings, normal = ratings.astype(float), normal.astype(float)
    repeats = np.isclose(ratings, normal.to_numpy()[:, None], rtol=1e-9, atol=0)
    given = ratings.where((ratings > 0) & (ratings < NO_RATING) & ~repeats)
    first = given.bfill(axis=1).iloc[:, 0]
    for column, rating in given.items():
        notes.about(
            given.index[rating.notna() & (rating != first)],
            f"{column} is not carried over where an earlier column gives the emergency rating",
        )
    notes.about(
        given.index[first < normal],
        "Emergency ratings below the normal rating are raised to it, and left out where that is unlimited",
    )
    return np.maximum(first, normal).replace(np.inf, np.nan)
