site_name: skqrmiss
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
exclude_docs: |
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Choosing an estimator: index.md
  - recipes.md
  - examples.md
  - sensitivity.md
  - limits.md
  - Methods:
      - methods/check-loss.md
      - methods/ipw.md
      - methods/pattern-mixture.md
      - methods/smoothed-el.md
      - methods/imputation.md
      - methods/conformal.md
      - symbols.md
  - Validation:
      - validation/ipw.md
      - validation/dropout.md
      - validation/smoothed-el.md
      - validation/intervals.md
  - performance.md
  - api.md
  - architecture.md
