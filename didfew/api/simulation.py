"""What `didfew.simulate` returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from didfew.errors import DidfewError
from didfew.report import screen
from didfew.report.figures.backend import load_matplotlib
from didfew.report.printed import Block
from didfew.report.simulation.tables import SimulationTables
from didfew.report.simulation.terminal import reading_notes, simulation_lines
from didfew.wording import suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Simulation(SimulationTables):
    """The results of `didfew.simulate`.

    Printed, or left at the end of a notebook's cell, it shows what was dropped from the data, and
    each scenario's rates, notes and verdict. Each table that `didfew simulate` writes is an
    attribute: a DataFrame, built on first use. It can be pickled.

    Examples
    --------
    >>> import didfew
    >>> plan = {"design": {"groups": 20, "periods": 6}, "replications": 20}
    >>> simulated = didfew.simulate({"methods": ["cluster", "ri_t"], "simulate": plan})
    >>> simulated.mde.label.unique().tolist()
    ['cluster', 'ri_t']
    """

    def plot(self, name: str = "simulated_size") -> "Figure":
        """Draw one of the figures that `figures` in a spec would write.

        Parameters
        ----------
        name : str, default "simulated_size"
            "simulated_size" or "simulated_power", or for short "size" or "power". These draw the
            first scenario; "size_2" draws the one in the second row of `scenarios`, and so on.
            "length" draws power against the panel's length, where `design.periods` is a list.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, which a notebook shows. Write it to a file with its `savefig`.

        Examples
        --------
        >>> import didfew
        >>> plan = {"design": {"groups": 20, "periods": 6}, "replications": 20}
        >>> figure = didfew.simulate({"methods": "cluster", "simulate": plan}).plot("power")
        >>> figure.axes[0].get_xlabel()
        'True effect'
        """
        load_matplotlib()
        from didfew.report.simulation.figures import drawings

        wanted, names = str(name).removeprefix("simulated_"), []
        for stem, figure in drawings(self.assessments):
            names.append(stem.removeprefix("simulated_"))
            if names[-1] in (wanted, f"{wanted}_1") or f"{names[-1]}_1" == wanted:
                return figure
        hint = suggest(wanted, names) if names else "No method applies, so there is none."
        raise DidfewError(f"this simulation has no figure '{name}'. {hint}")

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write what `didfew simulate` would: the tables, the manifest, and the figures that the
        spec asks for.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier simulation's files in it are replaced; others stay.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        >>> import didfew
        >>> plan = {"design": {"groups": 20, "periods": 6}, "replications": 20}
        >>> folder = didfew.simulate({"methods": "cluster", "simulate": plan}).save("results/plan")
        >>> (folder / "rejections.parquet").exists()
        True
        """
        from didfew.store.outputs import write_simulation

        path = Path(folder).expanduser()
        write_simulation(self, path)
        return path

    def __repr__(self) -> str:
        return screen.plain(self._blocks()).rstrip()

    def _repr_html_(self) -> str:
        from didfew.report.documents.notebook import blocks_html, in_notebook

        return in_notebook(blocks_html(self._blocks()))

    def _blocks(self) -> list[Block]:
        return [*reading_notes(self.plan), *simulation_lines(self.assessments)]
