# `make site` builds the manual into site/. Any warning fails the build.
site_name: bayes-seis
site_description: Probabilistic inversion for engineering seismology
strict: true
use_directory_urls: false  # so that the pages also open from the disk
exclude_docs: |
  /*.py
  *.lock
  __pycache__/
hooks: [docs/site_hooks.py]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # the pages fetch nothing
  navigation_depth: 3

markdown_extensions:
  - tables
  - sane_lists
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 88
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list

nav:
  - Start here: index.md
  - Installing, figures and limits: overview.md  # the README
  - Tutorials:
      - first-run.md
      - worked-study.md
      - uncertainty-study.md
  - How-to guides:
      - Run, resume and track: runs.md
      - Read your tables: files.md
      - Read your records: records.md
      - Sweep and calibrate: sweeps.md
      - Serve a team: service.md
      - Extend the code: architecture.md
  - Methods:
      - "profile: Vs against depth": profile.md
      - "array: microtremor arrays": array.md
      - "masw: shots": masw.md
      - "hv: spectral ratios": hv.md
      - "spectral: source, path, site": spectral.md
      - "slip: finite faults": slip.md
      - "soil: nonlinearity": soil.md
      - "phase: Fourier phase": phase.md
      - Forward models: forward-models.md
      - sampler.md
  - Evidence:
      - validation.md
      - benchmarks.md
  - Reference:
      - settings.md
      - api.md
      - conventions.md
      - glossary.md
      - bibliography.md
