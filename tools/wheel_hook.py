"""Hatchling's hook: if SAGM_PREBUILT names a folder, put it in a wheel for this platform."""

import os
import re
import sysconfig
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class PrebuiltHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if folder := os.environ.get("SAGM_PREBUILT"):
            build_data["force_include"][folder] = "sagm/prebuilt"
            build_data["pure_python"] = False
            build_data["tag"] = f"py3-none-{re.sub(r'[-.]', '_', sysconfig.get_platform())}"
