site_name: bayeskrig
site_description: Bayesian model-based geostatistics, from a survey file to a prevalence map
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false # so that the built site opens from disk

nav:
  - Start here:
      - Overview: index.md
      - Tutorial: tutorial.md
      - choosing.md
  - "How to: from survey to decision":
      - how-to/read-data.md
      - how-to/maps.md
      - how-to/districts.md
      - how-to/covariates.md
      - how-to/standardize.md
      - how-to/warnings.md
      - how-to/compare.md
      - how-to/priors.md
      - how-to/report.md
      - how-to/choose-sites.md
      - how-to/survey-size.md
      - how-to/command-line.md
  - "How to: other kinds of survey":
      - how-to/weights.md
      - how-to/no-coordinates.md
      - how-to/areas.md
      - how-to/imperfect-tests.md
      - how-to/groups.md
      - how-to/time.md
      - how-to/treatment.md
      - how-to/serology.md
      - how-to/detection-limits.md
      - how-to/several-outcomes.md
  - "How to: going further":
      - how-to/fields.md
      - how-to/large-maps.md
      - how-to/classical.md
      - how-to/pymc.md
  - Explanation:
      - ideas.md
      - model.md
      - sampler.md
      - validation.md
      - performance.md
  - Reference:
      - Functions and classes: api.md
      - files.md
      - from-r.md
      - conventions.md
      - limits.md
      - architecture.md

hooks: [docs/hooks.py, docs/reference.py] # the pages' code; their equations and references
exclude_docs: "*.py*"
extra_css: [output.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/reference.py]
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
