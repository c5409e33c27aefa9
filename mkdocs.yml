site_name: jaxassess
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: signatures.py
extra_css: [manual.css]
validation:
  anchors: warn
nav:
  - index.md
  - features.md
  - data.md
  - recipes.md
  - equations.md
  - inference.md
  - diagnostics.md
  - advice.md
  - simulation.md
  - analyses.md
  - state_space.md
  - casal2.md
  - casal.md
  - ss3.md
  - validation.md
  - performance.md
  - upgrading.md
  - r.md
  - jax.md
  - architecture.md
  - source.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/signatures.py]
            merge_init_into_class: true
            show_attribute_values: false
            show_source: false
            show_bases: true
            filters: ["!^_"]
            heading_level: 3
            docstring_section_style: list
            docstring_options:
              warnings: false
