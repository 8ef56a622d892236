"""How well several raters' phase numbers agree."""

from rtgait.errors import require
from rtgait.learning.published.phase_numbers import fit_percent
from rtgait.recordings.recording import Recording
from rtgait.sheet import Sheet


def rater_fits(ratings: Recording) -> Sheet:
    """Each channel is one rater."""
    require(
        len(ratings.channels) > 1, f"{ratings.name}: agreement needs two raters; name their columns with --raters A,B"
    )
    names, columns = ["mean", *ratings.channels], [ratings.samples.mean(axis=1), *ratings.samples.T]
    rows = [[name, *(fit_percent(one, other) for other in columns)] for name, one in zip(names, columns)]
    return Sheet("Fit between raters, %", ["reference \\ compared", *names], rows)
