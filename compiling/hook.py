"""Has hatchling compile the core for a wheel, or in place for an editable install.

Whatever goes wrong with that, the install goes on, and the core's source then runs uncompiled.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompileCore(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            self._build()
            return
        # A wheel's build keeps out of the source tree, unless it is told to share a folder of earlier work.
        self._scratch = tempfile.TemporaryDirectory(prefix="fadenum-build-")
        into = Path(self._scratch.name, "core")
        work = os.environ.get("FADENUM_BUILD_FOLDER") or str(into.with_name("work"))
        if not self._build("--into", str(into), "--work", work):
            for module in list(into.rglob("*.so")):
                module.unlink()
        files = [file for file in into.rglob("*") if file.is_file()]
        build_data["force_include"] |= {str(file): file.relative_to(into).as_posix() for file in files}
        if any(file.suffix == ".so" for file in files):
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if version != "editable":
            self._scratch.cleanup()

    def _build(self, *options: str) -> bool:
        # The source is put on the path by name, since a Python may be set to leave the working folder off it.
        path = os.pathsep.join(filter(None, [self.root, os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": path, "FADENUM_INSTALLER_PID": str(os.getppid())}
        command = [sys.executable, "-B", "-m", "compiling.build", *options]
        failed = subprocess.run(command, cwd=self.root, env=environment).returncode
        if failed:
            self.app.display_warning("fadenum is installed all the same, and will run more slowly.")
        return not failed
