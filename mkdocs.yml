# Zensical reads this file. Build with `python -m tools.manual`, which fills build/docs first.
site_name: skqrmiss
docs_dir: build/docs
use_directory_urls: false
extra_css: [style.css]
theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - admonition
  - attr_list
  - def_list
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            extensions: [tools/manual/defaults.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - About: index.md
      - install.md
      - choosing.md
  - Tutorials:
      - A cohort: tutorials/cohort.md
      - A clinical trial: tutorials/trial.md
      - Prediction intervals: tutorials/prediction.md
  - Guide:
      - interface.md
      - formulas.md
      - findings.md
      - sensitivity.md
      - plots.md
      - recipes.md
      - examples.md
      - limits.md
      - other-software.md
      - glossary.md
  - Methods:
      - methods/check-loss.md
      - methods/intervals.md
      - methods/rounding.md
      - methods/ipw.md
      - methods/imputation.md
      - methods/trials.md
      - methods/treatment-effects.md
      - methods/pattern-mixture.md
      - methods/smoothed-el.md
      - methods/reweighted.md
      - methods/conformal.md
      - symbols.md
  - Evidence:
      - validation/papers.md
      - validation/paper-tables.md
      - validation/intervals.md
      - validation/findings.md
      - validation/ipw.md
      - validation/imputation.md
      - validation/dropout.md
      - validation/smoothed-el.md
      - validation/prediction.md
      - performance.md
  - API:
      - api/index.md
      - api/naive.md
      - api/ipw.md
      - api/imputed.md
      - api/pattern-mixture.md
      - api/smoothed-el.md
      - api/treatment-effect.md
      - api/reweighted.md
      - api/conformal.md
      - api/pool.md
      - api/sensitivity.md
      - api/metrics.md
      - api/model-selection.md
      - api/plots.md
      - api/datasets.md
      - api/exceptions.md
  - Contributing:
      - architecture.md
