"""Freezes a release: `python tests/release/freeze.py CHECKOUT`, with that checkout importable.

This writes the code of its pages, its examples and its public surface to a folder named after
its version. Then add files that the release saved: `results/*.json`, and problems as
`problems/NAME.toml`, each beside the `NAME.json` that its `save_problem` writes for it.
Never edit a frozen folder.
"""

import json
import shutil
import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from documented_code import BLOCK, FILE, pages  # noqa: E402
from public_surface import surface  # noqa: E402


def freeze(checkout):
    project = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    folder = HERE / project["version"]
    (folder / "docs").mkdir(parents=True)
    for page in pages(checkout):
        text = page.read_text(encoding="utf-8")
        code = [match[0] for pattern in (FILE, BLOCK) for match in pattern.finditer(text)]
        if code:
            frozen = folder / page.relative_to(checkout)
            frozen.write_text("\n\n".join(code) + "\n", encoding="utf-8")
    shutil.copytree(checkout / "examples", folder / "examples", ignore=lambda *_: ["__pycache__"])
    entries = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface().items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
