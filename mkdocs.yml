site_name: bayeskrig
site_description: Bayesian model-based geostatistics, from a survey file to a prevalence map
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false # so that the built site opens from disk

nav:
  - Getting started: index.md
  - The ideas behind the map: ideas.md
  - Coming from R: from-r.md
  - From survey to decision:
      - Your data: data.md
      - Rasters: rasters.md
      - The model and its priors: model.md
      - Checking a fit: checking.md
      - Maps and thresholds: maps.md
      - Districts: districts.md
      - Figures and the report: figures.md
      - Survey design: design.md
      - How large a survey?: survey-size.md
      - The command line: command-line.md
  - Going further:
      - Tests, pools, groups and time: surveys.md
      - Curved effects and seasons: smooths.md
      - Household surveys: household-surveys.md
      - District models: district-models.md
      - Mass treatment: treatment.md
      - Serology: serology.md
      - Detection limits: detection-limits.md
      - Richer fields: fields.md
      - Several outcomes: several-outcomes.md
      - Observations over areas: areas.md
      - Your own PyMC model: pymc.md
      - Large maps and clusters: large-maps.md
      - Classical geostatistics: classical.md
  - Evidence:
      - The sampler: sampler.md
      - Validation: validation.md
      - Performance: performance.md
      - Limits: limits.md
  - Reference:
      - Conventions: conventions.md
      - Functions and classes: api.md
      - Architecture: architecture.md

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
