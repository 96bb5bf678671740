"""The table of likelihood-ratio tests that MASS and nnet print, and its layout for `polr` and `multinom`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from glmr.display import AnovaTable, Block, TableColumn, format_numbers, table_of_tests, text_grid
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, listing
from glmr.fit import Fit
from glmr.fit.comparison import AnovaLayout, Comparison

_PADDED_HEADINGS = ("Df", "df", "2 x log-lik.")  # R's names for these columns begin with spaces


class MassTable(AnovaTable):
    """R prints this as a plain data frame, with nothing where the first model has no test."""

    def _blocks(self) -> list[Block]:
        headings = []
        cells = []
        for name, column in self.items():
            headings.append(f"   {name}" if name in _PADDED_HEADINGS else name)
            if column.dtype.kind in "fiu":
                cells.append(format_numbers(column, na=""))
            else:
                cells.append(list(map(str, column)))
        grid = text_grid(self.index, headings, zip(*cells, strict=True))
        return [*self.heading, *grid, *self.attrs.get("notes", ())]


def mass_table(
    models: str, fits: Sequence[Fit], of_each_fit: Sequence[TableColumn], of_each_test: Sequence[TableColumn]
) -> AnovaTable:
    """Return the table, whose title ends in `models`. A column that names the pairs stands between the two sets."""
    right_sides = [fit.model_formula.full.right.text for fit in fits]
    pairs = ["", *(f"{number} vs {number + 1}" for number in range(1, len(fits)))]
    columns = [TableColumn("Model", right_sides), *of_each_fit, TableColumn("Test", pairs), *of_each_test]
    heading = [f"Likelihood ratio tests of {models}", "", f"Response: {fits[0].model_formula.response_text}"]
    return table_of_tests(columns, range(1, len(fits) + 1), heading, right_sides, MassTable)


def categorical_layout(models: str, precedence: int) -> AnovaLayout:
    """Return the layout for one kind of model of categories, which the table's title calls `models`."""
    return AnovaLayout(
        partial(_categorical_table, models), precedence, order="smallest first", check_kinds=_check_one_kind
    )


def _check_one_kind(fits: Sequence[Fit]) -> None:
    if len({type(fit) for fit in fits}) > 1:
        kinds = listing(dict.fromkeys(fit.call.name for fit in fits))
        raise GlmrError(f"anova tests nested models of one kind; got fits by {kinds}. Compare them by AIC.")


def _categorical_table(
    models: str, comparison: Comparison, test: str | None, dispersion: float | None
) -> AnovaTable:
    fits = comparison.fits
    of_each_fit = [
        TableColumn("Resid. df", [float(fit.df_residual) for fit in fits], "df_residual"),
        TableColumn("Resid. Dev", [fit.deviance for fit in fits], "residual_deviance"),
    ]
    of_each_test = [
        TableColumn("Df", comparison.df, "df"),
        TableColumn("LR stat.", comparison.statistic, "statistic"),
    ]
    if test != "none":
        p_values = chi_square_tail(comparison.statistic, comparison.df)
        of_each_test.append(TableColumn("Pr(Chi)", p_values, "p_value"))
    return mass_table(models, fits, of_each_fit, of_each_test)
