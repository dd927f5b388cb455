"""How a trial was read: the arguments of `read_trial`, as they are checked and saved."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    """`factors` is None until the file has been seen. `neighbours` names the rule or the list.

    `traits` lists every measured column, and `own_traits` those of each crop. A `season` is also
    the last group and a covariate. `shared` is whether the crops were found to share their plots.
    `random` is None by default, and empty for "none". `plot_traits` are those of a whole shared
    plot, such as its weeds.
    """

    traits: list[str]
    category: str | None
    row: str | None
    col: str | None
    id: str | None
    group: list[str]
    covariates: list[str]
    factors: list[str] | None
    merge: dict[str, str]
    missing: str
    decimal: str | None
    na: list[str]
    match_case: bool
    decay: float | None = None
    neighbours: str = ""
    long: list[str] = field(default_factory=list)
    average: bool = False
    step: list[float] | None = None
    degrees: bool | None = None
    neighbours_by: str | None = None
    link_weights: bool = False
    season: str | None = None
    variety: str | dict[str, str] | None = None
    own_traits: dict[str, list[str]] | None = None
    shared: bool = False
    random: list[str] | None = None
    outcome: list[str] | dict[str, str] | None = None
    share: dict[str, float] | None = None
    treatment: list[str] | None = None
    system: str | None = None
    plot_traits: list[str] | None = None
    cuts: str | None = None

    @property
    def has_repeats(self) -> bool:
        """Whether one crop of one plot has several rows."""
        return bool(self.long or self.average or self.cuts)

    @property
    def unit_columns(self) -> list[str]:
        return [*(self.random or ()), *filter(None, [self.cuts])]

    @property
    def in_strips(self) -> bool:
        """Whether each crop has its own part of the land. In pots and shared plots it has not."""
        return not self.shared and self.neighbours not in ("group", "none")

    @property
    def variety_columns(self) -> list[str]:
        if isinstance(self.variety, dict):
            return list(dict.fromkeys(self.variety.values()))
        return [self.variety] if self.variety else []

    @property
    def sown_columns(self) -> list[str]:
        """Those that say what was sown in a plot, or applied to it."""
        return [*filter(None, [self.system]), *(self.treatment or ())]

    @property
    def site_columns(self) -> list[str]:
        """The groups, but for the season."""
        return [name for name in self.group if name != self.season]

    @property
    def axes(self) -> list[str]:
        return [name for name in (self.row, self.col) if name]
