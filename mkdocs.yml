site_name: dmlcont
site_description: Dose-response curves by double/debiased machine learning
strict: true
use_directory_urls: false # so that the built site also opens from a folder
hooks: [docs/site.py]
exclude_docs: "*.py\n__pycache__/"
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - which-call.md
  - Examples:
      - vignettes/1-job-corps.md
      - vignettes/2-learners-and-bandwidths.md
      - vignettes/3-survey-data.md
      - vignettes/4-two-doses.md
      - vignettes/5-a-panel.md
      - vignettes/6-many-zeros.md
      - vignettes/7-a-rollout.md
      - vignettes/8-a-shift-and-a-rule.md
      - vignettes/9-counts.md
      - vignettes/8-a-shift-and-a-rule.md
      - vignettes/9-counts.md
  - Other questions: [proportional.md, shifts.md, rules.md, bounds.md, rollouts.md]
  - Prepare a fit: [data.md, panels.md, learners.md, r.md]
  - Use a result: [questions.md, diagnostics.md, tables.md, compatibility.md]
  - Look up: [reference.md, api.md, methods.md, limits.md, format.md]
  - The evidence: [accuracy.md, replication.md, performance.md]
  - contributing.md
