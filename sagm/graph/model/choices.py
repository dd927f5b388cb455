"""The options behind a model, with every default filled in."""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from sagm.reading.options import ReadOptions

_OF_MATRICES = ("constraint", "triangular", "psi_sd", "diagonal")


@dataclass(frozen=True)
class Choices:
    """`sagm.fit` documents them. `data` is None for bare matrices, which have only the first four.

    `source` names the file, and `levels` lists those of each factor. `unrecorded` lists the options
    of `data` that came after the release that saved the fit. `outcomes` has the place of each
    category's harvested trait, if the user named it. `retired` has the options of a saved fit that
    no longer exist.
    """

    constraint: str
    triangular: list[str]
    diagonal: str
    psi_sd: float
    spatial: str = "two"
    theta: str = "shared"
    same: bool = False
    sides: bool = False
    joint: bool = False
    scale: str = "pooled"
    soil: str = "none"
    soil_asked: str = "none"
    log: list[str] = field(default_factory=list)
    data: ReadOptions | None = None
    source: str = ""
    levels: dict[str, list[str]] = field(default_factory=dict)
    outcomes: list[int] | None = None
    unrecorded: tuple[str, ...] = ()
    retired: dict[str, Any] = field(default_factory=dict)

    @property
    def reading(self) -> ReadOptions:
        """For a fit that is known to be of a trial."""
        assert self.data is not None
        return self.data

    def to_dict(self) -> dict[str, Any]:
        """JSON values, as `Fit.settings` and the saved format have them."""
        values = asdict(self)
        if self.data is None:
            return {name: values[name] for name in _OF_MATRICES}
        for name in values.pop("unrecorded"):
            del values["data"][name]
        if values["outcomes"] is None:
            del values["outcomes"]
        values["data"]["source"] = values.pop("source")
        retired: dict[str, Any] = values.pop("retired")
        return values | retired

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Choices":
        if "data" not in values:
            return cls(**values)
        data = dict(values["data"])
        source = data.pop("source")
        unrecorded = tuple(option.name for option in fields(ReadOptions) if option.name not in data)
        known = {option.name for option in fields(cls)}
        return replace(
            cls(**{name: value for name, value in values.items() if name in known}),
            source=source,
            data=ReadOptions(**data),
            unrecorded=unrecorded,
            retired={name: value for name, value in values.items() if name not in known},
        )
