"""How R presents a kind of model: its defaults, titles and labels. No estimate depends on any of this."""

from __future__ import annotations

from dataclasses import dataclass

from glmr.fit.comparison import AnovaLayout


@dataclass(frozen=True)
class WaldAnovaLayout:
    """How car's Anova lays out the Wald tests of a kind's terms."""

    title_words: str = "tests"  # follow "Type II" in the title
    columns: tuple[str, ...] = ("Df", "Chisq", "Pr(>Chisq)")
    first_part_only: bool = False  # a two-part model gets tests of its count part, and none of an intercept


@dataclass(frozen=True)
class Presentation:
    """A kind's conventions. In each tuple of choices the first is the default."""

    prediction_types: tuple[str, ...] = ("link", "response", "terms")
    residual_types: tuple[str, ...] = ("response",)
    fitted_as_column: bool = False  # `fitted` gives a matrix of one column, as geepack does

    # Tests
    term_tests: tuple[str, ...] = ("LR", "Wald", "F")  # of Anova
    wald_anova: WaldAnovaLayout = WaldAnovaLayout()
    wald_tests: tuple[str, ...] = ("Chisq", "F")  # of waldtest; F needs residual degrees of freedom
    coeftest_uses_t: bool = False  # on the residual degrees of freedom; otherwise lmtest gives z tests
    cluster_type: str = "HC0"  # the default of vcovCL
    sums_of_squares: bool = False  # tables speak of these, not of deviances, and default to F tests
    anova: AnovaLayout | None = None  # of several fits; without one, the table is that of lrtest

    # The axes of residual plots
    mean_label: str = "Fitted mean"
    eta_label: str = "Linear predictor"
