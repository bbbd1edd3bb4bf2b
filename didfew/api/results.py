"""What `didfew.run` returns."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from didfew.analysis.pipeline import Analysed, analyse
from didfew.analysis.study import Study, fit_study
from didfew.errors import DidfewError
from didfew.report import results, screen
from didfew.report.figures.backend import load_matplotlib
from didfew.report.terminal import results_lines
from didfew.wording import listing, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from didfew.report.figures.subject import Drawing

_RECOMPUTED = ("study", "_analysed")


class Results(results.RunTables):
    """The results of `didfew.run`.

    Printed, or left at the end of a notebook's cell, it shows the answer, the table of methods,
    the notes and what was dropped from the data. Each table that `didfew run` writes is an
    attribute: a DataFrame, built on first use. It can be pickled.

    Examples
    --------
    >>> import didfew
    >>> found = didfew.run("specs/texas.yaml")
    >>> found.groups.query("treated").group.tolist()
    ['Texas']
    >>> "51 groups, 16 periods" in repr(found)
    True
    """

    def plot(
        self,
        name: str = "confidence_sets",
        *,
        outcome: str | None = None,
        method: str | None = None,
    ) -> "Figure":
        """Draw one of the figures that `figures` in a spec would write.

        Parameters
        ----------
        name : str, default "confidence_sets"
            A figure of docs/outputs.md, such as "event_study" or "paths". Or a file's name without
            its format, such as "paths-earnings-2" for the second page of a long figure.
        outcome : str, optional
            By default the first that has this figure.
        method : str, optional
            A method's label, where each has a figure of its own. By default the recommended
            method, or else the first.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, which a notebook shows. Write it to a file with its `savefig`.

        Examples
        --------
        >>> import didfew
        >>> figure = didfew.run("specs/texas.yaml").plot("paths")
        >>> figure.savefig("texas.pdf")
        """
        load_matplotlib()
        from didfew.report.figures import gallery, style

        kinds = gallery.plotters()
        kind = str(name).partition("-")[0]
        if kind not in kinds:
            raise DidfewError(f"there is no figure '{name}'. {suggest(kind, kinds)}")

        def named(kind: str) -> list[tuple[str, str, "Drawing"]]:
            made = gallery.drawings(self, [kinds[kind]])
            return [each for each in made if each[1].startswith(f"{kind}-")]

        with style.styled():
            drawn = named(kind)
        chosen = [
            (of, drawing)
            for of, stem, drawing in drawn
            if name in (kind, stem) and outcome in (None, of) and method in (None, drawing.method)
        ]
        if not drawn:
            others = [each for each in kinds if named(each)]
            raise DidfewError(
                f"this run has nothing to draw in '{kind}'; docs/outputs.md says what each figure "
                f"needs. It has: {listing(others, most=12)}."
            )
        if not chosen:
            raise DidfewError(
                f"no '{kind}' figure has that name, outcome and method. Leave `outcome` and "
                f"`method` out, or name one of: {listing((x for _, x, _ in drawn), most=12)}."
            )
        first = chosen[0][0]
        advised = {each.task.label for each in self.findings(first) if each.recommended}
        preferred = (each for of, each in chosen if of == first and each.method in advised)
        return next(preferred, chosen[0][1]).figure

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write what `didfew run` would: the tables, the manifest, and the figures and reports
        that the spec asks for.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier run's files in it are replaced, and others stay.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        >>> import didfew
        >>> folder = didfew.run("specs/texas.yaml").save("results/texas")
        >>> (folder / "results.parquet").exists()
        True
        """
        from didfew.store.outputs import write_results

        path = Path(folder).expanduser()
        write_results(self, path)
        return path

    def full_text(self) -> str:
        """What `didfew run --full` prints: every method's effects, and the table of checks.

        Examples
        --------
        >>> import didfew
        >>> "Without the last period" in didfew.run("specs/prisons.yaml").full_text()
        True
        """
        return screen.plain(results_lines(self, full=True)).rstrip()

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return self._html

    @cached_property
    def _text(self) -> str:
        return screen.plain(results_lines(self, switch="`full_text()`")).rstrip()

    @cached_property
    def _html(self) -> str:
        from didfew.report.documents.content import content
        from didfew.report.documents.notebook import in_notebook
        from didfew.report.documents.page import fragment

        return in_notebook(fragment(content(self)))

    # The fit and the tests hold functions, which cannot be pickled. A pickle holds what they are
    # computed from, and what is needed to show the results at once. After unpickling, the rest is
    # computed again on first use, with the same draws.

    def __getstate__(self) -> dict[str, Any]:
        self.table("results")
        kept = {name: value for name, value in vars(self).items() if name not in _RECOMPUTED}
        kept |= {"_text": self._text, "_html": self._html, "summaries": self.summaries}
        if "_inputs" not in kept:
            kept["_inputs"] = self.study.document, self.study.spec, self.study.dataset
        return kept

    @cached_property
    def study(self) -> Study:  # type: ignore[override]
        """Internal: the spec, the data and the fitted model."""
        return fit_study(*vars(self)["_inputs"])

    @cached_property
    def _analysed(self) -> Analysed:  # type: ignore[override]
        return analyse(self.study)
