"""MkDocs hooks: the examples join the site, and the reference lists the registered plugins."""

import re
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from mkdocs.structure.files import File, Files

import pyomo_hen  # noqa: F401  (registers the plugins)

ROOT = Path(__file__).parents[2]
PLUGINS = re.compile(r"<!-- plugins of (\w+) -->")


def on_files(files: Files, config: Any) -> Files:
    for path in sorted(ROOT.glob("examples/*.*")):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = PLUGINS.sub(lambda match: _plugins(getattr(pyo, match[1])), markdown)
    return markdown.replace("](../examples/", "](examples/")


def _plugins(factory: Any) -> str:
    """Options are declared at run time, where mkdocstrings does not look."""
    lines = []
    for name in sorted(name for name in factory if name.startswith("hen.")):
        plugin = factory.get_class(name)
        lines += [
            f"### {name}\n\n{factory.doc(name).removesuffix('.')}.\n",
            f"::: {plugin.__module__}.{plugin.__name__}",
            "    options: { members: false, show_root_heading: false, show_root_toc_entry: false,",
            "               separate_signature: false, merge_init_into_class: false }\n",
            "| option | default | meaning |\n|---|---|---|",
        ]
        options = plugin.CONFIG()
        for option, default in options.items():
            lines.append(f"| `{option}` | `{default!r}` | {options.get(option)._description} |")
        lines.append("")
    return "\n".join(lines)
