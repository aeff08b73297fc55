# The manual as a site: `make docs`. It loads nothing from the network.
site_name: qsim
site_description: Quasistationary simulation of epidemics on networks
use_directory_urls: false  # so that the links also work in a folder, without a server

theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

nav:
  - Home: index.md
  - Getting started:
      - Concepts: concepts.md
      - Tutorial: tutorial.md
      - Glossary: glossary.md
  - Guides:
      - Recipes: recipes.md
      - Gallery: gallery.md
      - Python: python.md
      - Upgrading: upgrading.md
  - Reference:
      - Commands: commands.md
      - Python reference: reference.md
      - Models and methods: models.md
      - Networks: networks.md
      - Network files: formats.md
      - Peaks, regions and exponents: studies.md
      - Lifespans and outbreaks: lifespans.md
      - Contact lists and durations: time.md
      - Pairs and sandpiles: particles.md
      - Result files: files.md
  - How it works:
      - Engines: engines.md
      - Statistics: statistics.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

extra_css:
  - tables.css

hooks:
  - scripts/site_hooks.py

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            show_source: false
            show_root_heading: true
            separate_signature: true
            members_order: source
