site_name: sparseopt
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false }
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - examples.md
  - models.md
  - solvers.md
  - constraints.md
  - estimators.md
  - interface.md
  - dask.md
  - migration.md
  - methods.md
  - performance.md
  - architecture.md
  - reference.md
