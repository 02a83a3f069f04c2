site_name: medformula
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_source: false
            show_root_toc_entry: false
            filters: ["!^_"]
nav:
  - index.md
  - Tutorials:
      - tutorials/first-analysis.md
      - tutorials/gene-set-scan.md
  - How-to:
      - how-to/omics-files.md
      - how-to/models.md
      - how-to/outcomes.md
      - how-to/delayed-entry.md
      - how-to/mediators.md
      - how-to/chains.md
      - how-to/bootstrap.md
      - how-to/real-data.md
      - how-to/weights-and-imputation.md
      - how-to/surveys.md
      - how-to/confounding.md
      - how-to/calibrate.md
      - how-to/scan.md
      - how-to/reporting.md
      - how-to/coming-from.md
  - Reference:
      - reference/language.md
      - reference/api.md
      - reference/docstrings.md
      - reference/cli.md
      - reference/files.md
      - reference/warnings.md
  - Explanation:
      - explanation/method.md
      - explanation/ratios.md
      - explanation/further.md
      - explanation/calibration.md
      - explanation/speed.md
      - explanation/architecture.md
