"""Finds the code in a Markdown page, and runs it or an example as a reader would."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

from pyomo_hen.cli.main import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# A block that follows "`name.ext`:" is the content of that file.
FILE = re.compile(r"`([\w-]+\.(?:toml|json|csv))`:\n\n```\w*\n(.*?)^```", re.MULTILINE | re.DOTALL)


def pages(root):
    return [root / "README.md", *sorted(root.glob("docs/*.md"))]


def examples(root):
    return sorted(root.glob("examples/*.py"))


def run_page(page, root):
    """Run in the present folder, with a copy of the `examples` under `root`."""
    text = page.read_text(encoding="utf-8")
    shutil.copytree(root / "examples", "examples")
    for name, content in FILE.findall(text):
        Path(name).write_text(content, encoding="utf-8")
    namespace = {"__name__": "__main__"}
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("pyomo-hen "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line


def run_example(script):
    shutil.copytree(script.parent, "examples")
    runpy.run_path(str(script), run_name="__main__")
