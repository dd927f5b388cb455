"""The options behind a model, with every default filled in."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

from sagm.reading.options import ReadOptions

_OF_MATRICES = ("constraint", "triangular", "psi_sd", "diagonal")


@dataclass(frozen=True)
class Choices:
    """`sagm.fit` documents them. `data` is None for bare matrices, which have only the first four.

    `source` names the file, and `levels` lists those of each factor. `saved` has the values that a
    loaded fit was saved with, which may be of another release's options.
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
    soil: str = "none"
    soil_asked: str = "none"
    log: list[str] = field(default_factory=list)
    data: ReadOptions | None = None
    source: str = ""
    levels: dict[str, list[str]] = field(default_factory=dict)
    saved: dict[str, Any] = field(default_factory=dict, compare=False)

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
        values["data"]["source"] = values.pop("source")
        saved: dict[str, Any] = values.pop("saved")
        return values | saved

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Choices":
        current = {one.name: values[one.name] for one in fields(cls) if one.name in values}
        if data := dict(values.get("data", {})):
            current |= {"source": data.pop("source"), "data": ReadOptions(**data)}
        return cls(**current, saved=values)
