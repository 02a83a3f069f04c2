site_name: medformula
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [style.css]
hooks: [tools/maths.py]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}
nav:
  - Install and cite: index.md
  - Tutorials:
      - tutorials/first-analysis.md
      - tutorials/survival.md
      - tutorials/gene-set-scan.md
  - Before you publish:
      - explanation/how-it-works.md
      - explanation/limits.md
      - explanation/calibration.md
  - How-to:
      - how-to/omics-files.md
      - how-to/large-matrices.md
      - how-to/models.md
      - how-to/outcomes.md
      - how-to/delayed-entry.md
      - how-to/biobank.md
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
      - reference/cli.md
      - reference/files.md
      - reference/warnings.md
      - reference/stored.md
      - explanation/speed.md
  - The mathematics:
      - explanation/method.md
      - explanation/ratios.md
      - explanation/further.md
  - Contributing:
      - contributing.md
      - explanation/architecture.md
