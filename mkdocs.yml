site_name: phylink
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy]
nav:
  - index.md
  - guarantee.md
  - scenarios.md
  - receivers.md
  - audit.md
  - data.md
  - how-to/my-detector.md
  - how-to/figure.md
  - how-to/neural-detector.md
  - how-to/my-channel.md
  - how-to/ray-tracing.md
  - how-to/wifi-capture.md
  - how-to/survey.md
  - sweeps.md
  - theory.md
  - limits.md
  - formats.md
  - benchmarks.md
  - architecture.md
  - api.md
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
