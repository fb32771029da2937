# `make docs` builds the manual into site/. Paths below start at the repository's root: see doctools/site.py.
site_name: mqlink
site_description: Link-level simulation of modulo-quantization coding on Gaussian relay and diamond channels
use_directory_urls: false  # so that the pages open as files, without a server

nav:
  - Overview: README.md
  - docs/getting-started.md
  - docs/how-mq-works.md
  - Guides:
      - docs/guides/schemes.md
      - docs/guides/codes.md
      - docs/guides/studies.md
      - docs/guides/rare-errors.md
      - docs/guides/figures.md
      - docs/guides/fading.md
      - docs/guides/captures.md
      - docs/guides/arrays.md
      - docs/guides/keras.md
      - docs/guides/sionna.md
      - docs/guides/own-scheme.md
      - docs/guides/best-links.md
      - docs/guides/clusters.md
      - Notebooks: []  # doctools/site.py fills this
  - Reference:
      - docs/reference/commands.md
      - docs/reference/config.md
      - docs/reference/formats.md
      - docs/reference/theory.md
      - docs/reference/performance.md
      - docs/reference/architecture.md
      - API: []  # and this
      - CHANGELOG.md

not_in_nav: |
  /LICENSE
  /CITATION.cff

# Any of these warnings fails the build.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - doctools/site.py

theme:
  name: material
  font: false  # web fonts would come from another host
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.prune
    - search.highlight

extra:
  generator: false
extra_css:
  - assets/manual.css

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      block_syntax: [dollar]
      inline_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # GitHub's anchors

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'  # dots too, so that "sweep" finds mqlink.sweep
  - mkdocstrings:
      custom_templates: doctools/templates
      handlers:
        python:
          options:
            extensions: [doctools.docstrings]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false
            filters: ["!^_"]
            heading_level: 1
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
