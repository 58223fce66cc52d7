# The tools are those of .venv, which `make lint` sets up, so that hooks and CI agree.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types_or: [python, jupyter, markdown]
      - id: notebook-outputs
        name: notebooks hold no outputs
        entry: '"output_type":'
        language: pygrep
        types: [jupyter]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^bayeskrig/
        pass_filenames: false
        stages: [pre-push]
