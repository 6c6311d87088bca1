# The checks of `.ci/checks`, with the tools of the active environment.
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff, entry: ruff check, language: system, types: [python]}
      - {id: format, name: ruff format, entry: ruff format --check, language: system, types: [python]}
      - {id: mypy, name: mypy, entry: mypy --strict, language: system, types: [python], pass_filenames: false}
      - {id: imports, name: imports, entry: lint-imports, language: system, types: [python], pass_filenames: false}
