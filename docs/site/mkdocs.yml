# The manual as a web site. scripts/build-manual builds it.
site_name: tta-mpi
docs_dir: ..
site_dir: ../../build/manual
exclude_docs: |
  /site/*
  !/site/manual.css
extra_css: [site/manual.css]
hooks: [plain_text.py]
use_directory_urls: false # so that the pages open from disk
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # A line such as "A, B, **options" describes several parameters at once.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Introduction: index.md
  - Installation: installation.md
  - Using it:
      - Python: python.md
      - Command line: command-line.md
      - File formats: formats.md
      - From SciPy or SLEPc: migrating.md
  - Worked examples:
      - recipes.md
      - coupled-pde.md
      - temporal-network.md
      - derivatives.md
  - What to expect:
      - accuracy.md
      - performance.md
      - clusters.md
  - Reference:
      - reference.md
      - paper.md
      - architecture.md
      - bibliography.md
