"""The migration of a saved fit from format 1 to format 2."""

from typing import Any

import numpy as np

from sagm.numerics.arrays import Array

# Format 1 kept only the words of each message.
_CODES = {
    "The chains disagree": "rhat",
    "Some estimates rest": "ess",
    "steps of the sampler diverged": "divergences",
    "A chain stayed": "outside_support",
    "The neighbours can explain": "improper",
    "The field is too large": "quadrature",
    "too uncertain to trust": "uncertain_shares",
    "separate answers": "rival_modes",
    "The restriction leaves": "left_to_prior",
    "effects are known in Psi1": "too_few_known",
    "idx_mat is ignored": "idx_mat_ignored",
    "Spatial structure is left": "structure_left",
}


def migrate(about: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Bring the description and the arrays of the `sagm` group up to date, in place."""
    count, p = arrays["centre"].shape
    arrays["scale"] = np.tile(arrays["scale"], (count, 1))
    arrays["scale_error"], arrays["logged"] = np.zeros(p), np.zeros(p)
    arrays["baseline"] = np.array(
        [arrays["centre"][t["category"] or 0] * (t["kind"] == "intercept") for t in about["terms"]]
    ).reshape(-1, p)
    about["lags"] = [{"source": count - 1 - k, "target": k} for k in range(count)]
    about |= {"outside": [], "net_determinant": False}
    diagnostics = about["diagnostics"]
    for kind in ("problems", "cautions"):
        diagnostics[f"_{kind}"] = [
            {
                "code": next((c for words, c in _CODES.items() if words in text), "other"),
                "text": text,
            }
            for text in diagnostics.pop(kind)
        ]
    diagnostics["_model_checked"] = False
