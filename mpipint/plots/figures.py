"""The way to a picture of anything that mpipint gives back, and from there to a file."""

import io
import os
from pathlib import Path

from matplotlib.figure import Figure

from mpipint import files
from mpipint.market.calibration.calibrated import Calibration
from mpipint.plots import fit, result, risk, smiles
from mpipint.pricing.result import Result
from mpipint.tables import frames


def plot(what: object, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw what mpipint has given back, as a Matplotlib figure.

    Args:
        what: A `Result`, a `Calibration`, or the table of `chain` or `risk`.
        path: A .png, .pdf or .svg file to save the figure in.

    Example:
        >>> put = mp.Contract("put", strike=100, maturity=1)
        >>> model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
        >>> figure = mp.plot(mp.price(put, model), "put.png")
    """
    if path is not None:
        files.check_picture(Path(path), "path")
    figure = _Shown(layout="constrained")
    if isinstance(what, Result):
        result.draw(what, figure)
    elif isinstance(what, Calibration):
        fit.draw(what, figure)
    elif frames.has_column(what, "spot_shift"):
        risk.draw(what, figure)
    else:
        smiles.draw_chain(what, figure)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    if path is not None:
        save(figure, Path(path))
    return figure


def save(figure: Figure, path: Path) -> None:
    with files.replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


class _Shown(Figure):
    """A notebook shows it even if pyplot has not been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
