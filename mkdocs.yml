site_name: phylink
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy]
nav:
  - Overview: index.md
  - guarantee.md
  - benchmark.md
  - How to:
      - how-to/my-detector.md
      - how-to/trained-model.md
      - how-to/harden.md
      - how-to/commodity-card.md
      - how-to/antennas.md
      - how-to/figure.md
      - how-to/tracker.md
      - how-to/neural-detector.md
      - how-to/pytorch.md
      - how-to/unknown-phase.md
      - how-to/my-channel.md
      - how-to/ray-tracing.md
      - how-to/wifi-capture.md
      - how-to/survey.md
      - how-to/sizing.md
      - how-to/export.md
      - how-to/cluster.md
      - how-to/extend.md
  - Reference:
      - scenarios.md
      - receivers.md
      - audit.md
      - enrolments.md
      - trackers.md
      - attacks.md
      - detectors.md
      - data.md
      - sweeps.md
      - findings.md
      - formats.md
      - limits.md
      - upgrading.md
      - api.md
  - Background:
      - theory.md
      - benchmarks.md
      - architecture.md
      - references.md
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
