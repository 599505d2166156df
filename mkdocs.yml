site_name: prwkit
site_description: The projection robust Wasserstein distance
strict: true

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_bases: false

nav:
  - Quick start: index.md
  - Concepts: concepts.md
  - Gallery:
      - gallery/index.md
      - gallery/first_distance.md
      - gallery/changed_table.md
      - gallery/held_out_matrix.md
      - gallery/kernel_prw.md
      - gallery/fit_generator.md
      - gallery/new_retraction.md
      - gallery/trust_region.md
      - gallery/inner_solver.md
      - gallery/regularizer.md
      - gallery/group_lasso.md
      - gallery/minimum_prw.md
      - gallery/barycenter.md
  - How to:
      - Use the command line: command-line.md
      - Test for a difference: two-sample.md
      - Train with the distance: loss.md
      - Matrices, scikit-learn and plots: tools.md
      - Choose a method: solvers.md
      - Change the objective: objectives.md
      - Compare methods: compare.md
      - Write a plugin: plugins.md
  - Reference:
      - Glossary: glossary.md
      - Defaults: defaults.md
      - Mathematics: mathematics.md
      - Files: files.md
      - How far to trust the test: two-sample-validation.md
      - Performance: performance.md
      - Limits: limits.md
      - Backends and deployment: backends.md
      - The paper's experiments: paper.md
  - API:
      - api/distance.md
      - api/samples.md
      - api/learning.md
      - api/methods.md
      - api/parts.md
      - api/interfaces.md
      - api/engine.md
      - api/data.md
  - Architecture: architecture.md
