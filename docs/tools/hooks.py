"""MkDocs hooks: the examples join the site, and the reference lists the registered plugins."""

import inspect
import re
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from mkdocs.structure.files import File, Files

import pyomo_hen  # noqa: F401  (registers the plugins)

ROOT = Path(__file__).parents[2]
PLUGINS = re.compile(r"<!-- plugins of (\w+) -->")
OPTIONS_SECTION = re.compile(r"^(?:Keyword Args:|\*\*Class configuration)", re.MULTILINE)


def on_files(files: Files, config: Any) -> Files:
    for path in sorted(ROOT.glob("examples/*.*")):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = PLUGINS.sub(lambda match: _plugins(getattr(pyo, match[1])), markdown)
    return markdown.replace("](../examples/", "](examples/")


def _plugins(factory: Any) -> str:
    """Each one's docstring, with the options as its CONFIG declares them."""
    lines = []
    for name in sorted(name for name in factory if name.startswith("hen.")):
        plugin = factory.get_class(name)
        about = OPTIONS_SECTION.split(inspect.cleandoc(plugin.__doc__))[0].strip()
        if not about.startswith(f"`{name}`"):
            about = f"`{name}`: {factory.doc(name)}.\n\n{about}"
        lines += [f"### {name}\n\n{about}\n", "| option | default | meaning |", "|---|---|---|"]
        options = plugin.CONFIG()
        for option, default in options.items():
            lines.append(f"| `{option}` | `{default!r}` | {options.get(option)._description} |")
        lines.append("")
    return "\n".join(lines)
