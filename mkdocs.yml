site_name: pyomo_hen
site_description: Heat exchanger network synthesis with a proof of optimality
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
use_directory_urls: false  # so that the built pages also open from a folder
exclude_docs: /tools/*.py
hooks: [docs/tools/hooks.py]
watch: [pyomo_hen, examples]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Using it:
      - command.md
      - spreadsheets.md
      - files.md
      - any-shape.md
      - retrofit.md
      - real-streams.md
      - networks.md
      - reports.md
      - python.md
      - support.md
  - Studies:
      - flexibility.md
      - pareto.md
      - parallel.md
  - Pyomo:
      - blocks.md
      - solvers.md
      - composing.md
      - idaes.md
      - superstructure.md
      - transformations.md
      - marks.md
      - gdpopt.md
  - Methods:
      - method.md
      - transport-bound.md
      - segment-bounds.md
      - annealer.md
      - flowsheet-method.md
      - zamora.md
      - contraction.md
      - enumerate.md
      - benchmarks.md
  - Reference: reference.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.superfences
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.arithmatex: { generic: true }
extra_css: [tools/site.css]
extra_javascript: [https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-chtml.js]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [dataclasses, docs/tools/run_time.py]
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            docstring_section_style: list
